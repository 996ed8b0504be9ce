export { Random, type RandomKey } from './random';
