# Sweeps ATP's learning rate over three seeds. The global model does not depend on that rate, so it
# is trained once for each seed, and the other six runs reuse it.
kind: sweep
name: atp-learning-rate
vars:
  shift: { name: hybrid, sources: 20, targets: 10 }
params:
  space:
    params.steps.rates.params.lr: [0.01, 0.1, 0.3]
  seeds: 3
  objective: { metric: rates/atp-batch/accuracy, goal: maximize }
  job:
    kind: pipeline
    params:
      steps:
        global:
          kind: federated.train
          inputs:
            data: builtin:fashion-mnist-sample
          params:
            architecture: shallow-cnn
            shift: ${vars.shift}
            rounds: 10
            optimizer: { name: sgd, lr: 0.1 }
        rates:
          kind: federated.atp
          inputs:
            model: step:global/model
            data: builtin:fashion-mnist-sample
          params:
            shift: ${vars.shift}
            rounds: 30
            cohort: 5
            baselines: [source]
