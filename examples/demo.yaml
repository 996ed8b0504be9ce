# Trains a global model on 20 clients, learns ATP's rates on rows that the model has not seen, and
# tests them on 10 new clients whose classes and corruptions differ. Each baseline's setting is
# chosen on the rows that ATP learns from.
kind: pipeline
name: demo
vars:
  shift: { name: hybrid, sources: 20, targets: 10 }
params:
  steps:
    global:
      kind: federated.train
      inputs:
        data: builtin:fashion-mnist-sample
      params:
        architecture: shallow-cnn
        shift: ${vars.shift}
        rounds: 30
        optimizer: { name: sgd, lr: 0.1 }
    rates:
      kind: federated.atp
      inputs:
        model: step:global/model
        data: builtin:fashion-mnist-sample
      params:
        shift: ${vars.shift}
        rounds: 400
        cohort: 4
        baselines:
          - { name: bn-adapt, priorStrength: [0, 16, 64, 256] }
          - { name: tent, optimizer: { lr: [0.0001, 0.001, 0.01] } }
          - { name: em, iterations: [1, 2, 4, 8] }
