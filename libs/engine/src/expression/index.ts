export * from './channels';
export * from './elementwise';
export * from './layout';
export type { Convolution, Pair, Window } from './operations';
export * from './products';
export * from './reductions';
export { sameShape, ShapeError } from './shapes';
export { constant, integers, type Operand, placeholder, toValue, Value } from './value';
export * from './windows';
