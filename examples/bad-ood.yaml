# Makes outliers from six classes of the sample, drops both ends of the pool, and trains against the
# rest. Two other classes calibrate the score, and the last two test it. The output "examples" shows
# kept and dropped images.
kind: train.bad-ood
inputs:
  data: &familiar
    from: builtin:fashion-mnist-sample
    where: { class: [0, 1, 2, 3, 4, 5] }
    split: [0, 0.7]
  validation: { <<: *familiar, split: [0.7, 0.8] }
  test: { <<: *familiar, split: [0.8, 1] }
  outliers: { from: builtin:fashion-mnist-sample, where: { class: [6, 7] } }
  ood: { from: builtin:fashion-mnist-sample, where: { class: [8, 9] } }
params:
  architecture: lenet
  denoiser: { width: 128, epochs: 40 }
  synthesis: { count: 1000 }
  epochs: 8
  batchSize: 32
  optimizer: { lr: 0.02 }
