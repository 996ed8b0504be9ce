import * as Plot from '@observablehq/plot';
import { useEffect, useRef, useState } from 'react';

const PALETTE = [
  ...['#5865e0', '#e8833a', '#1fa88a', '#d9527e', '#9a6fe0'],
  ...['#2fa4d9', '#c2a020', '#6a9f3a', '#a8705a', '#8a91a0'],
];

export function colourOf(index: number): string {
  return PALETTE[index % PALETTE.length] ?? 'currentColor';
}

export const GRID = { stroke: 'var(--line)', strokeOpacity: 1 };
export const TIP = { fill: 'var(--surface)', stroke: 'var(--line-strong)', fontSize: 11 };

/** Draws a plot as wide as its place. It is drawn again when `options` is another object. */
export function Figure({ options, label }: { options: Plot.PlotOptions; label: string }) {
  const frame = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);

  useEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0));
    observer.observe(frame.current as Element);
    return () => observer.disconnect();
  }, []);

  useEffect(() => {
    if (width > 0) {
      const style = { fontFamily: 'inherit', fontSize: '11px' };
      frame.current?.replaceChildren(Plot.plot({ width, style, ariaLabel: label, ...options }));
    }
  }, [options, width, label]);

  return <div ref={frame} className="figure" style={{ minHeight: options.height }} />;
}

export function Legend({ labels }: { labels: string[] }) {
  return (
    <ul className="legend">
      {labels.map((label, index) => (
        <li key={index}>
          <Swatch index={index} />
          {label}
        </li>
      ))}
    </ul>
  );
}

export function Swatch({ index }: { index: number }) {
  return <i className="swatch" style={{ background: colourOf(index) }} />;
}

/** Ticks at whole numbers alone, for steps and trials. */
export function wholeTick(value: number): string {
  return Number.isInteger(value) ? value.toLocaleString('en') : '';
}

export function shortTick(value: number): string {
  const size = Math.abs(value);
  const isExtreme = size > 0 && (size < 1e-3 || size >= 1e5);
  const rounded = Number(value.toPrecision(5));
  return isExtreme ? rounded.toExponential() : String(rounded);
}
