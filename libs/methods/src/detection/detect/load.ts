import { type Dataset, requireColumn } from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { asClassifier, countRecordedRows, fitData, recordRows } from '@shiftwork/learning';
import { InputError, labelOf, lookUp } from '@shiftwork/protocol';
import { loadDatasets, loadNamedDatasets } from '../../common/load';
import { speakingFor } from '../../common/voice';
import { type Detector, type Role, ROLES } from '../detectors/detector';
import { type ChosenDetector, detectors } from '../detectors/detectors';
import { loadDetectorsModel, withoutLabels } from '../load';
import { Panel } from '../panel';
import { LONE_SET, type OodDetectKind } from './kind';
import { asStreams } from './streams';

/** These methods can lose to the simple score that they build on, so it is always shown. */
const COMPANIONS: Record<string, string[]> = { rankfeat: ['energy'], dart: ['msp', 'energy'] };

type FamiliarSets = Partial<Record<Role, Dataset>> & { data: Dataset };

export async function loadBench(job: Environment<OodDetectKind>) {
  const { model, reference, validation, data, ood } = job.inputs;
  const given = await loadDatasets(job, { data, reference, validation });
  const loaded = await loadDetectorsModel(job, model);
  const present = Object.values(given).filter((dataset) => dataset !== undefined);
  const classifier = await asClassifier(loaded, present, job.warn);
  const fit = (dataset: Dataset) => fitData(dataset, classifier, job.warn);
  const familiar: FamiliarSets = {
    data: fit(given.data),
    reference: given.reference && fit(given.reference),
    validation: given.validation && fit(given.validation),
  };
  const named = Object.entries(ood ? await loadNamedDatasets(job, ood, 'ood') : {});
  const unfamiliar = Object.fromEntries(
    named.map(([name, dataset]) => [name || LONE_SET, fit(withoutLabels(dataset))]),
  );

  const methods = withCompanions(job.params.methods);
  const panel = await Panel.of(job, classifier, methods);
  for (const [label, detector] of Object.entries(panel.members)) {
    await speakingFor(label, () => requireInputs(detector, familiar, named.length));
  }
  const tests = await asStreams(job, panel, { data: familiar.data, unfamiliar });
  return { ...familiar, ...tests, methods, panel, sha256: loaded.sha256 };
}

export type Bench = Awaited<ReturnType<typeof loadBench>>;

function withCompanions(listed: ChosenDetector[]): Record<string, ChosenDetector> {
  const labels = listed.map(labelOf);
  const missing = listed
    .flatMap(({ name }) => lookUp(COMPANIONS, name) ?? [])
    .filter((name) => !labels.includes(name));
  const all = [...listed, ...missing.map((name) => detectors.schema.parse(name))];
  return Object.fromEntries(all.map((method) => [labelOf(method), method]));
}

function requireInputs(detector: Detector, familiar: FamiliarSets, oodSetCount: number): void {
  for (const role of ROLES) {
    const [need, dataset] = [detector.needs?.[role], familiar[role]];
    if (need && !dataset) {
      const rows = need === 'labels' ? 'labelled familiar rows' : 'familiar rows';
      throw new InputError(`It is fitted on ${rows}. Give them as inputs.${role}.`);
    }
    if (need === 'labels' && dataset) {
      requireColumn(dataset, 'class');
    }
  }
  if (detector.isOracle && oodSetCount === 0) {
    throw new InputError('An oracle is told which rows are unfamiliar. Give some as inputs.ood.');
  }
  if (detector.remembers) {
    requireApart(familiar);
  }
}

function requireApart({ reference, validation, data }: FamiliarSets): void {
  const record = reference ? recordRows({}, reference) : {};
  for (const dataset of validation ? [validation, data] : [data]) {
    const shared = countRecordedRows(record, dataset);
    if (shared > 0) {
      const fault = `${shared} rows of ${dataset.name} are in inputs.reference too`;
      const cure = 'Keep the two apart with "range" or "split"';
      throw new InputError(`${fault}, so each would be its own neighbour. ${cure}.`);
    }
  }
}
