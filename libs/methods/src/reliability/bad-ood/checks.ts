import type { FieldError } from '@shiftwork/protocol';
import type { BadOodSpec } from './kind';

// The rules of a spec that span several fields.

export function* checkPool({ inputs, params }: BadOodSpec): Iterable<FieldError> {
  const { candidates, encoder, decoder, denoiser, scheduler } = inputs;
  const { count } = params.synthesis;
  const path = 'params.synthesis.count';
  if (count === 0 && !candidates) {
    yield { path, message: 'is 0. Raise it, or give inputs.candidates.' };
  }
  if (candidates && !count && (encoder ?? denoiser)) {
    yield { path, message: 'must be above 0 to use an encoder or a denoiser beside candidates.' };
  }
  if (Boolean(encoder) !== Boolean(decoder)) {
    yield { path: 'inputs.decoder', message: 'and inputs.encoder go together. Give both.' };
  }
  if (scheduler && !denoiser) {
    yield { path: 'inputs.scheduler', message: 'needs the inputs.denoiser that it describes.' };
  }
}

export function* checkSteps({ params }: BadOodSpec): Iterable<FieldError> {
  const { steps, startStep, byVariance, eta } = params.synthesis;
  if (steps > startStep + 1) {
    const message = `is ${steps}, but only ${startStep + 1} lie from "startStep" down. Lower it.`;
    yield { path: 'params.synthesis.steps', message };
  }
  if (byVariance && (eta === 0 || steps === 1)) {
    const message = 'would stop every push, as no step adds noise. Turn it off.';
    yield { path: 'params.synthesis.byVariance', message };
  }
}

export function* checkFilter({ inputs, params }: BadOodSpec): Iterable<FieldError> {
  const { filter, calibration } = params;
  if (filter.low >= filter.high) {
    yield { path: 'params.filter.low', message: 'must be below "high".' };
  }
  if (filter.name === 'band' && !inputs.outliers) {
    const message = 'needs inputs.outliers to calibrate a band on. Give some, or use "quantiles".';
    yield { path: 'params.filter', message };
  }
  if (calibration.name !== 'beta' && !inputs.outliers) {
    yield { path: 'params.calibration', message: 'needs inputs.outliers to calibrate on.' };
  }
  if (inputs.outliers && !inputs.validation) {
    const message = 'needs inputs.validation, the familiar images to calibrate on.';
    yield { path: 'inputs.outliers', message };
  }
}
