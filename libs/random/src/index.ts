export { NORMALS_VERSION, standardNormals } from './normals';
export { Random, type RandomKey } from './random';
