const NAME_SCOPES = 'pkg.torch.onnx.name_scopes';

/** The path of the PyTorch module that a node came from, such as `layer1.0.conv1`. */
export function moduleOf(nodeName: string, metadata: Record<string, string>): string | undefined {
  // The current exporter lists the enclosing modules and then the operation: ['', 'fc', 'linear'].
  const scopes = metadata[NAME_SCOPES]?.match(/'[^']*'/g);
  if (scopes) {
    return scopes.at(-2)?.slice(1, -1) || undefined;
  }
  // The older one writes /layer1/layer1.0/conv1/Conv, where an item of a list repeats the list.
  const parts = nodeName.startsWith('/') ? nodeName.split('/').slice(1, -1) : [];
  const own = parts.filter((part, index) => !parts[index + 1]?.startsWith(`${part}.`));
  return own.join('.') || undefined;
}
