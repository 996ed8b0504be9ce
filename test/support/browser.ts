import { chromium } from 'playwright-core';
import { findProgram } from './programs';

export const CHROMIUM = findProgram('chromium', 'chromium-browser', 'google-chrome');

export function launchChromium() {
  return chromium.launch({ executablePath: CHROMIUM, args: ['--disable-gpu', '--disable-quic'] });
}
