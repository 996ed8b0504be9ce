// Classifiers
export {
  architectures,
  Classifier,
  fitData,
  loadModel,
  type ModelInput,
  modelInput,
  predictAll,
  type Predictor,
  predictorOf,
} from '@shiftwork/learning';

// Training
export {
  addToMeans,
  augmentations,
  averages,
  type Batch,
  batchRows,
  classificationObjective,
  type Means,
  NO_MEANS,
  type Objective,
  type OptimizerChoice,
  optimizers,
  readBatch,
  readInputs,
  schedules,
  Trainer,
  type TrainerOptions,
  type TrainingPass,
  type TrainingState,
  unfrozen,
  WeightsMean,
} from '@shiftwork/learning';

// Losses and scores
export {
  addTallies,
  crossEntropy,
  type DetectionMetrics,
  detectionMetrics,
  entropy,
  hits,
  type Prediction,
  type Scores,
  scoresOf,
  type Tally,
  tally,
  toPredictions,
} from '@shiftwork/learning';
