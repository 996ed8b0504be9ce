import { type Dataset, degrade, loadDataset, requireColumn, withClasses } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { fitData } from '@shiftwork/learning';
import { at, joinPath } from '@shiftwork/protocol';
import type { ClassTexts } from '../../zero-shot/texts/class-texts';
import { loadTexts } from '../../zero-shot/texts/load';
import { type Captions, loadCaptions } from './captions';
import { classifierEye, clipEye, knownClasses } from './eyes';
import type { SetName, TemporalKind } from './kind';
import { loadState } from './state';

type Job = Environment<TemporalKind>;

export interface ImageSet {
  images: Dataset;
  twins: Dataset;
  captions?: Captions;
}

export interface Period {
  reference: ImageSet;
  data: ImageSet;
  ood?: ImageSet;
}

const pathOf = (period: number, ...rest: string[]) =>
  joinPath('inputs', 'periods', period, ...rest);

async function openPeriods(job: Job) {
  const opened = [];
  for (const [index, { reference, data, ood }] of job.inputs.periods.entries()) {
    opened.push({
      reference: await loadDataset(job, reference, pathOf(index, 'reference')),
      data: await loadDataset(job, data, pathOf(index, 'data')),
      // Their labels are of classes that the model does not have.
      ood: ood && { ...(await loadDataset(job, ood, pathOf(index, 'ood'))), columns: {} },
    });
  }
  return opened;
}

/** Bare labels count through the text file's classes, of which only some may be known. */
function withNames(dataset: Dataset, texts?: ClassTexts): Dataset {
  const isBare = dataset.columns.class?.named === false;
  return isBare && texts?.listed?.named ? withClasses(dataset, texts.listed) : dataset;
}

export async function load(job: Job) {
  const { inputs, params } = job;
  const earlier = await loadState(job);
  const opened = await openPeriods(job);
  const texts = await loadTexts(job, inputs, params.template);
  const references = opened.map(({ reference }) => withNames(reference, texts));
  references.forEach((reference) => requireColumn(reference, 'class'));
  const eye = texts
    ? await clipEye(job, texts, earlier?.classes ?? knownClasses(references, texts))
    : await classifierEye(job, references);

  async function prepare(given: Dataset, index: number, set: SetName): Promise<ImageSet> {
    const images = fitData(withNames(given, texts), eye.classifier, job.warn);
    const source = at(inputs.periods, index).captions?.[set]?.from;
    const request = { path: pathOf(index, 'captions', set), images, encoder: texts?.encoder };
    const width = eye.vectors?.[0]?.length ?? 0;
    return {
      images,
      twins: degrade(images, params.twin, job.random('twin')),
      captions:
        source === undefined ? undefined : await loadCaptions(job, { ...request, source, width }),
    };
  }
  const periods: Period[] = [];
  for (const [index, { reference, data, ood }] of opened.entries()) {
    periods.push({
      reference: await prepare(reference, index, 'reference'),
      data: await prepare(data, index, 'data'),
      ood: ood && (await prepare(ood, index, 'ood')),
    });
  }
  return { eye, periods, earlier };
}
