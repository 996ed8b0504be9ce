# Bad-OOD on six classes of Fashion-MNIST, with copies of familiar images planted as a tenth of the
# pool. docs/methods/bad-ood.md has the figures.
#
# It needs a folder "data" beside it, with Fashion-MNIST's four IDX files in "fashion-mnist" and
# MNIST's test images in "mnist".
kind: train.bad-ood
name: bad-ood
inputs:
  data: &familiar
    from: ./data/fashion-mnist/train-images-idx3-ubyte.gz
    labels: ./data/fashion-mnist/train-labels-idx1-ubyte.gz
    where: { class: [0, 1, 2, 3, 4, 5] }
    range: [0, 10000]
  candidates:
    copies: { <<: *familiar, sample: 500 }
  validation: { <<: *familiar, range: [10000, 11000] }
  outliers: { <<: *familiar, where: { class: [6, 7] }, range: [0, 1000] }
  test: &test
    from: ./data/fashion-mnist/t10k-images-idx3-ubyte.gz
    labels: ./data/fashion-mnist/t10k-labels-idx1-ubyte.gz
    where: { class: [0, 1, 2, 3, 4, 5] }
  ood:
    fashion: { <<: *test, where: { class: [8, 9] } }
    digits: { from: ./data/mnist/t10k-images-idx3-ubyte.gz, range: [0, 2000] }
params:
  architecture: lenet
  denoiser: { epochs: 20 }
  synthesis: { count: 4500, strength: [0.025, 0.05, 0.075] }
  baselines: [plain, random]
  epochs: 3
  batchSize: 64
  optimizer: { lr: 0.05 }
