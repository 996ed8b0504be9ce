# Trains a global model and learns ATP's rates under label shift, then adapts the model to one new
# client that has only shirts and trousers. The client's labels are used for nothing but the scores.
kind: pipeline
vars:
  shift: { name: label, sources: 20, targets: 5 }
params:
  steps:
    global:
      kind: federated.train
      inputs:
        data: &clients { from: builtin:fashion-mnist-sample, range: [0, 5000] }
      params:
        architecture: mlp
        shift: ${vars.shift}
        rounds: 10
        optimizer: { lr: 0.1 }
    rates:
      kind: federated.atp
      inputs:
        model: step:global/model
        data: *clients
      params:
        shift: ${vars.shift}
        rounds: 30
        cohort: 5
    client:
      kind: federated.personalize
      inputs:
        model: step:global/model
        rates: step:rates/rates
        data:
          from: builtin:fashion-mnist-sample
          where: { class: [Shirt, Trouser] }
          range: [1060, 1200]
