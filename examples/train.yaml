# Trains the shallow CNN on four fifths of the sample, and scores it on the rest after each epoch.
kind: train
inputs:
  data: { from: builtin:fashion-mnist-sample, split: [0, 0.8] }
  validation: { from: builtin:fashion-mnist-sample, split: [0.8, 1] }
params:
  architecture: shallow-cnn
  epochs: 2
  optimizer: { name: adamw, lr: 3e-3 }
  augment: flip
