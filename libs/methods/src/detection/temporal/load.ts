import {
  type Dataset,
  degrade,
  loadDataset,
  requireColumn,
  withClasses,
} from '@shiftwork/datasets';
import { matMul, transpose, type Value } from '@shiftwork/engine';
import { fitData, jit } from '@shiftwork/ml';
import { type ClassTexts, loadTexts } from '@shiftwork/ml/clip';
import { at, inTurn, joinPath } from '@shiftwork/util';
import { type Captions, loadCaptions } from './captions';
import { classifierEncoder, clipEncoder, knownClasses } from './encoders';
import type { Env, SetName } from './kind';
import { loadState } from './state';

/** A set's images, or their corrupted twins. */
export interface View {
  images: Dataset;
  captions?: Captions;
}

/** It may also have `ood`, and `dataTwins` where the data has labels. */
export type Period = Record<string, View> & Record<'reference' | 'referenceTwins' | 'data', View>;

const pathOf = (period: number, ...rest: string[]) =>
  joinPath('inputs', 'periods', period, ...rest);

function openPeriods(job: Env) {
  return inTurn(job.inputs.periods, async ({ reference, data, ood }, index) => ({
    reference: await loadDataset(job, reference, pathOf(index, 'reference')),
    data: await loadDataset(job, data, pathOf(index, 'data')),
    // Their labels are of classes that the model does not have.
    ood: ood && { ...(await loadDataset(job, ood, pathOf(index, 'ood'))), columns: {} },
  }));
}

/** Bare labels count through the text file's classes, of which only some may be known. */
function withNames(dataset: Dataset, texts?: ClassTexts): Dataset {
  const isBare = dataset.columns.class?.named === false;
  return isBare && texts?.listed?.named ? withClasses(dataset, texts.listed) : dataset;
}

export async function load(job: Env) {
  const { inputs, params } = job;
  const earlier = await loadState(job);
  const opened = await openPeriods(job);
  const texts = await loadTexts(job, inputs, params.template);
  const references = opened.map(({ reference }) => withNames(reference, texts));
  references.forEach((reference) => requireColumn(reference, 'class'));
  const encoder = texts
    ? await clipEncoder(job, texts, earlier?.classes ?? knownClasses(references, texts))
    : await classifierEncoder(job, references);

  async function prepare(given: Dataset, index: number, set: SetName): Promise<View> {
    const images = fitData(withNames(given, texts), encoder.classifier, job.warn);
    const source = at(inputs.periods, index).captions?.[set]?.from;
    if (source === undefined || !encoder.texts) {
      return { images };
    }
    const request = { path: pathOf(index, 'captions', set), images, encoder: texts?.encoder };
    const width = encoder.texts.dimension(1);
    return { images, captions: await loadCaptions(job, { ...request, source, width }) };
  }
  const twinsOf = ({ images }: View) => ({
    images: degrade(images, params.twin, job.random('twin')),
  });
  const periods = await inTurn(opened, async (given, index): Promise<Period> => {
    const reference = await prepare(given.reference, index, 'reference');
    const data = await prepare(given.data, index, 'data');
    return {
      reference,
      referenceTwins: twinsOf(reference),
      data,
      ...(data.images.columns.class && { dataTwins: twinsOf(data) }),
      ...(given.ood && { ood: await prepare(given.ood, index, 'ood') }),
    };
  });
  const encode = jit(job.device, (images: Value, captions?: Value) => ({
    ...encoder.encode(images),
    // Eq. 9
    ...(captions && encoder.texts && { captions: matMul(captions, transpose(encoder.texts)) }),
  }));
  return { encoder, encode, periods, earlier };
}
