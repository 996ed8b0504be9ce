import { type Border, drawImage, type Image, pixelBeyond, repeatEdge } from './image';

/** The value between pixels. */
export function bilinearAt(image: Image, channel: number, y: number, x: number, border: Border) {
  const top = Math.floor(y);
  const left = Math.floor(x);
  const along = (row: number) => {
    const start = pixelBeyond(image, channel, row, left, border);
    return start + (x - left) * (pixelBeyond(image, channel, row, left + 1, border) - start);
  };
  const upper = along(top);
  return upper + (y - top) * (along(top + 1) - upper);
}

/** Each pixel takes the value at the place that `sourceOf` names. */
export function warp(
  image: Image,
  sourceOf: (y: number, x: number) => [y: number, x: number],
  border: Border,
): Image {
  return drawImage(image, (channel, y, x) => {
    const [sourceY, sourceX] = sourceOf(y, x);
    return bilinearAt(image, channel, sourceY, sourceX, border);
  });
}

/** Enlarges the middle of an image to the whole. */
export function zoom(image: Image, factor: number): Image {
  const rowOf = zoomAxis(image.height, factor);
  const columnOf = zoomAxis(image.width, factor);
  return warp(image, (y, x) => [rowOf(y), columnOf(x)], repeatEdge);
}

/** Crop, enlarge with the corners aligned, and crop again, each on whole pixels. */
function zoomAxis(size: number, factor: number): (position: number) => number {
  const cropped = Math.ceil(size / factor);
  const enlarged = roundHalfToEven(cropped * factor);
  const cropStart = Math.floor((size - cropped) / 2);
  const trimStart = Math.floor((enlarged - size) / 2);
  const step = (cropped - 1) / Math.max(1, enlarged - 1);
  return (position) => cropStart + (position + trimStart) * step;
}

/** As Python rounds, and so SciPy's zoom. */
function roundHalfToEven(value: number): number {
  return value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value);
}
