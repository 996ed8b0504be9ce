import { chartOutput, type OutputDraft, tableOutput } from '@shiftwork/job-runtime';
import { groupBy } from '@shiftwork/util';
import type { Prediction, Tally } from '../metrics/classification';
import type { Classifier } from '../models/classifier';

export function classTable(predictions: Prediction[], { classes }: Classifier): OutputDraft {
  const byLabel = groupBy(predictions, ({ truth }) => truth?.label);
  const byPrediction = groupBy(predictions, ({ predicted }) => predicted);
  const rows = classes.names.map((name, label) => {
    const members = byLabel.get(label) ?? [];
    const correct = members.filter(({ predicted }) => predicted === label).length;
    const recall = share(correct, members.length);
    const precision = share(correct, byPrediction.get(label)?.length ?? 0);
    return { class: name, rows: members.length, recall, precision };
  });
  return tableOutput(rows);
}

function reliabilityPoints({ bins }: Tally) {
  return bins
    .filter(({ rows }) => rows > 0)
    .map(({ rows, correct, confidence }) => ({
      confidence: confidence / rows,
      accuracy: correct / rows,
      rows,
    }));
}

const RELIABILITY = { title: 'Reliability', mark: 'line', x: 'confidence', y: 'accuracy' } as const;

export function reliabilityChart(counted: Tally): OutputDraft {
  return chartOutput(reliabilityPoints(counted), { ...RELIABILITY, diagonal: true });
}

/** Several curves, whose names stand in the column `color`. */
export function reliabilityCurves(
  curves: Record<string, Tally>,
  look: { color: string; title?: string },
): OutputDraft {
  const points = Object.entries(curves).flatMap(([name, counted]) =>
    reliabilityPoints(counted).map((point) => ({ [look.color]: name, ...point })),
  );
  return chartOutput(points, { ...RELIABILITY, ...look, diagonal: true });
}

function share(part: number, whole: number): number | null {
  return whole === 0 ? null : part / whole;
}
