import { classesOf, type Dataset, imageSizeOf, requireColumn, withClasses } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { fitShape } from '@shiftwork/learning';
import { loadDatasets } from '../../common/load';
import { type Description, USUAL_DESCRIPTION } from '../denoisers/description';
import { GaussianFitter } from '../denoisers/gaussian';
import type { DiffusionTrainKind } from './kind';

export async function load(job: Environment<DiffusionTrainKind>) {
  const { timesteps, betas, conditional } = job.params;
  const { data, validation } = await loadDatasets(job, job.inputs);
  imageSizeOf(data);
  const description: Description = {
    ...USUAL_DESCRIPTION,
    timesteps,
    betas,
    shape: [...data.shape],
  };
  const fitter = new GaussianFitter(job.device);
  const sized = validation && fitShape(validation, data.shape, job.warn);
  if (!conditional) {
    return { data, validation: sized, description, fitter };
  }
  const classes = classesOf([data]);
  const labelled = (dataset: Dataset) => {
    requireColumn(dataset, 'class');
    return withClasses(dataset, classes);
  };
  description.classes = classes.named ? [...classes.names] : classes.names.length;
  description.anyClass = classes.names.length;
  return { data: labelled(data), validation: sized && labelled(sized), description, fitter };
}
