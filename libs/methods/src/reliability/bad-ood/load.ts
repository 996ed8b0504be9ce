import { imageSizeOf } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { loadClassification } from '../../common/load';
import { loadOutliers, loadUnfamiliarSets, requireLabels } from '../data';
import type { BadOodKind } from './kind';

export async function load(job: Environment<BadOodKind>) {
  const { model, data, validation, test, outliers, candidates, ood } = job.inputs;
  const source = { model, architecture: job.params.architecture };
  const { classifier, datasets } = await loadClassification(job, source, {
    data,
    validation,
    test,
  });
  requireLabels(datasets);
  imageSizeOf(datasets.data);
  return {
    classifier,
    ...datasets,
    outliers: await loadOutliers(job, classifier, outliers),
    candidates: await loadUnfamiliarSets(job, classifier, candidates, 'candidates'),
    ood: await loadUnfamiliarSets(job, classifier, ood, 'ood'),
  };
}
