import { loadDataset, requireColumn } from '@shiftwork/data';
import { placeholder, type Tensor, type Value } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import { InputError, mapValues } from '@shiftwork/protocol';
import { loadNamedDatasets } from '../../common/load';
import { loadEncoder } from './encoder';
import type { ExplorKind } from './kind';
import { hasBothLabels, targetOf } from './target';

/** Their covariance takes 512 MiB. */
const MOST_FEATURES = 8192;
/** One byte for each point and labeller, which a checkpoint must hold. */
const MOST_LABELS = 2 ** 30;

export async function load(job: Environment<ExplorKind>) {
  const { inputs, params, device } = job;
  const data = await loadDataset(job, inputs.data, 'inputs.data');
  const sets = inputs.candidates
    ? await loadNamedDatasets(job, inputs.candidates, 'candidates')
    : {};
  requireColumn(data, 'class');
  const target = targetOf([data, ...Object.values(sets)], params.positive, job.warn);
  const labels = target.labelsOf(data);
  if (!hasBothLabels(labels)) {
    const fault = `inputs.data has only ${labels.includes(1) ? 'positive' : 'negative'} rows`;
    throw new InputError(`${fault}. Give some of both, and check params.positive.`);
  }
  const labelCount = (1 + params.thresholds.length) * data.length * params.labellers;
  if (labelCount > MOST_LABELS) {
    const fault = `The labellers would give ${labelCount} labels, and the limit is ${MOST_LABELS}`;
    throw new InputError(`${fault}. Lower params.labellers, or take a "sample" of inputs.data.`);
  }

  const encoder = await loadEncoder(job, data);
  const width = encoder.encode(placeholder('rows', [2, ...encoder.shape], 'float32')).dimension(1);
  if (width > MOST_FEATURES) {
    const fault = `inputs.data gives ${width} features, and the limit is ${MOST_FEATURES}`;
    throw new InputError(`${fault}. Give fewer, or an inputs.model that makes fewer of them.`);
  }
  return {
    target,
    labels,
    encoder,
    encode: device.compile<Tensor, Value>((rows) => encoder.encode(rows)),
    data: encoder.fit(data),
    candidates: mapValues(sets, (dataset) => encoder.fit(dataset)),
  };
}

export type Loaded = Awaited<ReturnType<typeof load>>;
