import type { Device, Traced } from '@shiftwork/engine';

/** `Device.compile` for when only the arguments' type is to be written, and the results' inferred. */
export function compileOn<Arguments>(device: Device) {
  return <Results>(define: (inputs: Traced<Arguments>) => Results) =>
    device.compile<Arguments, Results>(define);
}
