# Trains the shallow CNN with Geometric ODIN's head, fits the head anew on held-out images, and
# compares the calibration of the raw logits, the trained head and the new one.
kind: train.geometric-odin
inputs:
  data: { from: builtin:fashion-mnist-sample, split: [0, 0.7] }
  calibration: { from: builtin:fashion-mnist-sample, split: [0.7, 0.85] }
  test: { from: builtin:fashion-mnist-sample, split: [0.85, 1] }
params:
  epochs: 3
