import { lookUp, productOf } from '@shiftwork/protocol';
import type { OnnxGraph, OnnxNode } from '../onnx/graph';
import type { Shape } from '../tensor';

export type Role = 'weight' | 'bias' | 'scale' | 'shift' | 'mean' | 'variance';

/** One tensor that a model has learned. Not every initialiser is one: some are shapes or masks. */
export interface Parameter {
  name: string;
  role: Role;
  /** The node that uses it. */
  layer: string;
  shape: Shape;
  size: number;
}

const NORM_ROLES: (Role | undefined)[] = [undefined, 'scale', 'shift'];

/** What each input of an operator is, where it is an initialiser. */
const ROLES_BY_OPERATOR: Record<string, (Role | undefined)[]> = {
  Conv: [undefined, 'weight', 'bias'],
  ConvTranspose: [undefined, 'weight', 'bias'],
  Gemm: ['weight', 'weight', 'bias'],
  MatMul: ['weight', 'weight'],
  PRelu: [undefined, 'weight'],
  BatchNormalization: [...NORM_ROLES, 'mean', 'variance'],
  LayerNormalization: NORM_ROLES,
  GroupNormalization: NORM_ROLES,
  InstanceNormalization: NORM_ROLES,
};

export function isStatistic({ role }: Parameter): boolean {
  return role === 'mean' || role === 'variance';
}

export function rolesOf(node: OnnxNode, products: ReadonlySet<string>): (Role | undefined)[] {
  const addsBias = node.type === 'Add' && node.inputs.some((name) => products.has(name));
  return addsBias ? ['bias', 'bias'] : (lookUp(ROLES_BY_OPERATOR, node.type) ?? []);
}

/** The results of MatMul nodes. An initialiser that is added to one is a bias. */
export function productsOf(graph: OnnxGraph): Set<string> {
  const nodes = graph.nodes.filter((node) => node.type === 'MatMul');
  const layers = nodes.filter((node) => node.inputs.some((name) => isInitializer(graph, name)));
  return new Set(layers.flatMap((node) => node.outputs));
}

export function isInitializer(graph: OnnxGraph, name: string): boolean {
  return Object.hasOwn(graph.initializers, name);
}

/** In the order of the layers that use them. */
export function findParameters(graph: OnnxGraph): Parameter[] {
  const products = productsOf(graph);
  const parameters = new Map<string, Parameter>();
  for (const node of graph.nodes) {
    const roles = rolesOf(node, products);
    for (const [index, name] of node.inputs.entries()) {
      const role = roles[index];
      const stored = lookUp(graph.initializers, name);
      if (role && stored?.dtype === 'float32' && !parameters.has(name)) {
        const { shape } = stored;
        parameters.set(name, { name, role, layer: node.name, shape, size: productOf(shape) });
      }
    }
  }
  return [...parameters.values()];
}
