import { isDeepStrictEqual } from 'node:util';
import { requireColumn } from '@shiftwork/data';
import type { ModelInput } from '@shiftwork/learning';
import { InputError, lookUp } from '@shiftwork/protocol';
import { filterDescriptions } from '../../zero-shot/description-filter';
import {
  type ImageEncoder,
  loadImageEncoder,
  type TextHead,
  withTextHead,
} from '../../zero-shot/image-encoder';
import { findPooling, seeTokens } from '../../zero-shot/patch-tokens';
import { classesFor, type ClassTexts } from '../../zero-shot/texts/class-texts';
import { loadTexts } from '../../zero-shot/texts/load';
import { atBudgetSize, imagesToAttack, toShape } from '../threat/resolution';
import type { Clip } from './encoder-methods';
import { type Exam, type Job, type Learner, loadSets, type Sets, type ShowTable } from './learner';
import { encoderMethods, isUnsupervised } from './methods';
import { TextTable } from './text-table';

/** An encoder's texts, and its head for the training classes. */
interface Language {
  texts: ClassTexts;
  head: TextHead;
}

function clipOf(job: Job, encoder: ImageEncoder, show: ShowTable, language?: Language): Clip {
  const { model, shape } = encoder;
  const requireLanguage = () => {
    if (!language) {
      throw new InputError(`"${job.params.method.name}" needs inputs.text.`);
    }
    return language;
  };
  return {
    // Any batch norm keeps its statistics, so that the tuned and the frozen encoder start equal.
    embed: (images, weights) => encoder.logits(toShape(images, shape), { weights }),
    findTokens() {
      const pooling = findPooling(model, shape);
      if (!pooling) {
        const fault = 'No square of patch tokens was found in inputs.model';
        job.warn(`${fault}, so it is trained without the attention terms. They need a ViT.`);
        return undefined;
      }
      return (images, weights) => seeTokens(model, pooling, toShape(images, shape), { weights });
    },
    templates() {
      const { vectors, logitScale } = requireLanguage().head;
      const byClass = vectors.map((vector) => [vector]);
      return new TextTable(byClass, logitScale);
    },
    async descriptions(keep) {
      const { texts, head } = requireLanguage();
      const { kept, table } = await filterDescriptions(texts, head, keep, job.warn);
      await show(table);
      return new TextTable(kept, head.logitScale);
    },
  };
}

async function loadLanguage(job: Job, { data, validation }: Sets): Promise<Language | undefined> {
  const { method, template, validationTemplates } = job.params;
  const allTemplates = [template, ...Object.values(validationTemplates)].flat();
  const texts = await loadTexts(job, job.inputs, allTemplates);
  if (!texts || !('logitScale' in method)) {
    return undefined;
  }
  // Images without labels leave the choice of classes to the first validation set.
  const labelled = [data, ...Object.values(validation)].find(({ columns }) => columns.class);
  const classes = classesFor([labelled ?? data], texts.listed);
  const vectors = await texts.prompts(classes, template);
  return { texts, head: { classes, vectors, logitScale: method.logitScale } };
}

async function loadExams(job: Job, sets: Sets, encoder: ImageEncoder, { texts, head }: Language) {
  const { params } = job;
  const exams: [string, Exam][] = [];
  for (const [name, given] of Object.entries(sets.validation)) {
    const classes = classesFor([given], head.classes);
    const isOwn = head.classes.named && !isDeepStrictEqual(classes.names, head.classes.names);
    if (isOwn && texts.listed?.named === false) {
      const fault = `${given.name} has classes of its own, and inputs.text names none of its rows`;
      throw new InputError(`${fault}. Add the array "classes" to it.`);
    }
    const templates = lookUp(params.validationTemplates, name) ?? params.template;
    const vectors = await texts.prompts(classes, templates);
    const classifier = withTextHead(encoder, { ...head, classes, vectors });
    const dataset = imagesToAttack(given, classifier, params, job.warn);
    exams.push([name, { classifier, dataset }]);
  }
  return Object.fromEntries(exams);
}

export async function loadEncoderLearner(job: Job, input: ModelInput): Promise<Learner> {
  const { params, warn } = job;
  const sets = await loadSets(job);
  const needsLabels = !isUnsupervised(params.method);
  if (needsLabels) {
    requireColumn(sets.data, 'class');
  }
  const encoder = await loadImageEncoder(job, input, params.imageSize);
  const language = await loadLanguage(job, sets);
  const model = language && withTextHead(encoder, language.head);
  return {
    tuned: encoder,
    models: { model, encoder },
    data:
      model && needsLabels
        ? atBudgetSize(sets.data, model, params, warn)
        : atBudgetSize({ ...sets.data, columns: {} }, encoder, params, warn),
    exams: language ? await loadExams(job, sets, encoder, language) : {},
    defaults: { attackSteps: 2, lr: 1e-4 },
    prepare: async (show) =>
      encoderMethods.create(params.method, clipOf(job, encoder, show, language)),
  };
}
