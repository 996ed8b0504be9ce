import { entry, lookUp } from '@shiftwork/protocol';
import type { OnnxGraph, OnnxNode } from '../onnx/graph';
import { isInitializer, productsOf, rolesOf } from './parameters';

/**
 * Exporters store equal tensors once, so the layers of an untrained model seem to share their
 * biases and statistics. This gives each layer its own. Weight matrices that are shared stay so.
 */
export function untie(graph: OnnxGraph): OnnxGraph {
  return copySharedVectors(resolveAliases(graph));
}

/** An Identity of an initialiser becomes an initialiser. */
function resolveAliases(graph: OnnxGraph): OnnxGraph {
  const initializers = { ...graph.initializers };
  const nodes: OnnxNode[] = [];
  for (const node of graph.nodes) {
    const [input = '', output = ''] = [node.inputs[0], node.outputs[0]];
    const aliased = node.type === 'Identity' ? lookUp(initializers, input) : undefined;
    if (aliased) {
      initializers[output] = aliased;
    } else {
      nodes.push(node);
    }
  }
  return { ...graph, nodes, initializers };
}

function copySharedVectors(graph: OnnxGraph): OnnxGraph {
  const initializers = { ...graph.initializers };
  const products = productsOf(graph);
  const used = new Set<string>();
  const nodes = graph.nodes.map((node) => {
    const roles = rolesOf(node, products);
    const inputs = node.inputs.map((name, index) => {
      const role = roles[index];
      if (!role || role === 'weight' || !isInitializer(graph, name)) {
        return name;
      }
      const ownName = used.has(name) ? `${node.name}.${role}` : name;
      initializers[ownName] = entry(initializers, name);
      used.add(name);
      return ownName;
    });
    return { ...node, inputs };
  });
  return { ...graph, nodes, initializers };
}
