import { implementations } from '@shiftwork/methods';
import { orchestrationKinds } from '@shiftwork/orchestration';
import { Catalog } from '@shiftwork/protocol';
import { packaged } from '../paths';

export const catalog = new Catalog([
  ...implementations.map(({ kind }) => kind),
  ...orchestrationKinds,
]);

export const builtins = { 'fashion-mnist-sample': packaged('assets/fashion-mnist-sample.npz') };
