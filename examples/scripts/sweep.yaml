# A W&B sweep file, which "shiftwork run" takes as it is. The worker's Python needs mlflow.
program: train.py
method: grid
metric:
  name: loss
  goal: minimize
parameters:
  lr:
    values: [0.01, 0.5, 1.5]
  epochs:
    value: 20
early_terminate:
  type: hyperband
  min_iter: 3
