# Trains a network until it is too sure of itself, and cools it with a temperature that is fitted on
# other rows. Compare cool/before/ece with cool/after/ece.
kind: pipeline
name: calibrate
params:
  steps:
    fit:
      kind: train
      inputs:
        data: &all { from: builtin:fashion-mnist-sample, range: [0, 1000] }
      params: { architecture: mlp, epochs: 20 }
    cool:
      kind: calibrate
      inputs:
        model: step:fit/model
        data: { <<: *all, range: [4000, 5000] }
        test: { <<: *all, range: [5000, 6000] }
