# Searches for a learning rate and a batch size with TPE, and stops poor trials after 1 or 3 epochs.
kind: sweep
name: tune-mlp
params:
  job:
    kind: train
    inputs:
      data: { from: builtin:fashion-mnist-sample, range: [0, 2000] }
      validation: { from: builtin:fashion-mnist-sample, range: [2000, 3000] }
    params: { architecture: mlp, epochs: 9 }
  space:
    params.optimizer.lr: { min: 1e-4, max: 1, log: true }
    params.batchSize: [16, 32, 64]
  search: tpe
  objective: { metric: validation/accuracy, goal: maximize }
  trials: 20
  stopping: asha
