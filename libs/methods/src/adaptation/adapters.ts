import { family } from '@shiftwork/protocol';
import { asr } from './asr';
import { bbse } from './baselines/bbse';
import { bnAdapt } from './baselines/bn-adapt';
import { cotta } from './baselines/cotta';
import { eata, eta } from './baselines/eata';
import { em } from './baselines/em';
import { lame } from './baselines/lame';
import { memo } from './baselines/memo';
import { note } from './baselines/note';
import { pseudoLabel } from './baselines/pseudo-label';
import { rdumb } from './baselines/rdumb';
import { robustBn } from './baselines/robust-bn';
import { roid } from './baselines/roid';
import { rotta } from './baselines/rotta';
import { sar } from './baselines/sar';
import { shot } from './baselines/shot';
import { source } from './baselines/source';
import { surgical } from './baselines/surgical';
import { t3a } from './baselines/t3a';
import { tent } from './baselines/tent';
import { come } from './come';
import { ods } from './ods';
import { Hosts } from './parts/wrapping';
import { program } from './program';
import { cofa } from './unitta/cofa';
import { balancedBn, bdn, unitta } from './unitta/unitta';

const hosts: Hosts = new Hosts(() => adapters);

export const adapters = family([
  source,
  // These take no gradients.
  bnAdapt,
  robustBn,
  balancedBn,
  bdn,
  unitta,
  t3a,
  bbse,
  // These learn from the stream.
  tent,
  pseudoLabel,
  eta,
  eata,
  sar,
  shot,
  surgical,
  roid,
  cotta,
  rotta,
  note,
  program,
  memo,
  // These wrap any other: its loss, its resets, or its output.
  come(hosts),
  ods(hosts),
  asr(hosts),
  rdumb(hosts),
  lame(hosts),
  em(hosts),
  cofa(hosts),
]);
