import { Encoder } from 'cbor-x';

// Without records, equal values give equal bytes whatever was encoded before them.
const encoder = new Encoder({ useRecords: false, mapsAsObjects: true, copyBuffers: true });

/** Task arguments, results and checkpoints are CBOR, which keeps typed arrays and NaN exactly. */
export function encode(value: unknown): Buffer {
  // A copy, since the encoder writes every value into one growing buffer.
  return Buffer.from(encoder.encode(value));
}

export function decode<Value>(bytes: Uint8Array): Value {
  return encoder.decode(bytes) as Value;
}
