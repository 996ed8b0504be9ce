/** The start of a zip, which `torch.save` writes, and of the pickle that it wrote before. */
const PYTORCH_SIGNATURES = ['PK\x03\x04', '\x80\x02\x8a\x0a'];

export const EXPORT_KEEPING_BATCH_NORM =
  'torch.onnx.export(model.eval(), x, "model.onnx", dynamo=False, do_constant_folding=False)';

/** Whether a file is one of PyTorch's, or safetensors: eight bytes of length and then JSON. */
export function isCheckpoint(bytes: Uint8Array): boolean {
  const start = String.fromCharCode(...bytes.subarray(0, 10));
  const isPyTorch = PYTORCH_SIGNATURES.some((signature) => start.startsWith(signature));
  return isPyTorch || start.endsWith('\0\0\0\0{"');
}

export const CHECKPOINT_ADVICE = [
  'It is a PyTorch or safetensors file, not an ONNX model. Load it into its model in Python, and',
  ' export that with one example input x. These options keep batch norm:\n\n',
  `  ${EXPORT_KEEPING_BATCH_NORM}`,
].join('');
