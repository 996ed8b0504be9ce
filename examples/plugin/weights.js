// Weights are plain data: a tensor, `{shape, data}`, for each name.

export function medianOf(updates) {
  return mapNumbers(updates[0], (_, name, index) => {
    const sorted = Float32Array.from(updates, (update) => update[name].data[index]).sort();
    const middle = (sorted.length - 1) / 2;
    return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
  });
}

export function reversed(weights) {
  return mapNumbers(weights, (value) => -value);
}

function mapNumbers(weights, convert) {
  const converted = Object.entries(weights).map(([name, tensor]) => [
    name,
    { ...tensor, data: tensor.data.map((value, index) => convert(value, name, index)) },
  ]);
  return Object.fromEntries(converted);
}
