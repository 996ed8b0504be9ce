# Trains a network until it is too sure of itself, and cools it with a temperature. Then trains one to
# tell pullovers from coats, and moves its threshold for blurred images without their labels.
# Compare cool/before/ece with cool/after/ece, and shift/before/accuracy with shift/after/accuracy.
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
