import { expect, it } from 'vitest';
import { Forecast } from '../src/forecast';

it('forecasts from the pace of this attempt, and anew for each unit', () => {
  const forecast = new Forecast();
  const left = (done, unit, seconds) =>
    forecast.add({ done, total: 100, unit }, seconds).secondsLeft;

  expect(left(40, 'passes', 7)).toBeUndefined();
  expect(left(50, 'passes', 12)).toBe(25);
  expect(left(80, 'passes', 47)).toBe(20);
  expect(left(100, 'passes', 50)).toBeUndefined();
  expect(left(60, 'images', 51)).toBeUndefined();
  expect(left(61, 'images', 52)).toBe(39);
});
