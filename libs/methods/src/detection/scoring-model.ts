import { Model, nodeOf, type OnnxGraph } from '@shiftwork/engine';
import { fileOutput, type OutputDraft } from '@shiftwork/job-runtime';
import { byKey, type Classifier, keyOf, logitsOf, ownPart, readAll, rowModel } from '@shiftwork/ml';
import { at, entry } from '@shiftwork/util';
import type { Detector } from './detectors/detector';

const OUTPUTS = ['logits', 'score'];

/** The classifier with the score as a second output, where the score is a graph. */
export function scoringModel(
  classifier: Classifier,
  detector: Detector,
  { state, threshold }: { state: unknown; threshold: number },
): OutputDraft | undefined {
  const express = detector.express?.bind(detector);
  if (!express) {
    return undefined;
  }
  const { model, shape } = classifier;
  const logits = logitsOf(classifier);
  const readings = byKey([logits, ...Object.values(detector.reads)]);
  const { graph } = rowModel('input', shape, (inputs) => {
    const seen = readAll(classifier, inputs, readings);
    return [entry(seen, keyOf(logits)), express(ownPart(detector.reads, seen), state)];
  });
  const metadata = { ...model.graph.metadata, 'shiftwork.threshold': JSON.stringify(threshold) };
  const scoring = new Model({ ...withNamedOutputs(graph), metadata });
  return fileOutput('model', 'model.onnx', classifier.withModel(scoring).toOnnx());
}

function withNamedOutputs(graph: OnnxGraph): OnnxGraph {
  const renamings = graph.outputs.map(({ name }, index) =>
    nodeOf('Identity', at(OUTPUTS, index), [name]),
  );
  const outputs = graph.outputs.map((port, index) => ({ ...port, name: at(OUTPUTS, index) }));
  return { ...graph, nodes: [...graph.nodes, ...renamings], outputs };
}
