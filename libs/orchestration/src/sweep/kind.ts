import { defineKind } from '@shiftwork/protocol';
import { checkSweep } from './check';
import { sweepInputs, sweepParams } from './params';
import { SweepPlan } from './plan';
import { previewTrials } from './tables';

export const sweepKind = defineKind({
  name: 'sweep',
  description: 'Run a job at many points of a space, and find the best.',
  execution: 'controller',
  inputs: sweepInputs,
  params: sweepParams,
  outputs: {
    trials: { type: 'table', description: 'Every trial, the best first.' },
    'best/spec': { type: 'json', description: "The best trial's spec." },
  },
  budget: 'trials',
  check: checkSweep,
  controller: {
    plan: (spec, context) => new SweepPlan(spec, context),
    trials: previewTrials,
    hasTemplates: true,
  },
});
