# FedProx on a million clients with uneven classes. Each round calls on ten, and a fifth drop out.
kind: federated.train
inputs:
  data: { from: builtin:fashion-mnist-sample, split: [0, 0.8] }
  validation: { from: builtin:fashion-mnist-sample, split: [0.8, 1] }
params:
  architecture: { name: mlp, hidden: 64 }
  strategy: { name: fedprox, mu: 0.01 }
  partition: { name: lazy, clients: 1e6, rows: 60, alpha: 0.5 }
  cohort: 10
  dropout: 0.2
  rounds: 30
  optimizer: { lr: 0.1 }
