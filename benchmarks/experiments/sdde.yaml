# Three LeNets with and without SDDE's penalty, from the same weights and on the same batches.
# docs/methods/sdde.md has the figures.
#
# It needs a folder "data" beside it, with Fashion-MNIST's four IDX files in "fashion-mnist" and
# MNIST's test images in "mnist".
kind: pipeline
name: sdde
vars:
  epochs: 3
params:
  steps:
    plain:
      kind: train.sdde
      inputs: &inputs
        data:
          from: ./data/fashion-mnist/train-images-idx3-ubyte.gz
          labels: ./data/fashion-mnist/train-labels-idx1-ubyte.gz
          range: [0, 10000]
        test:
          from: ./data/fashion-mnist/t10k-images-idx3-ubyte.gz
          labels: ./data/fashion-mnist/t10k-labels-idx1-ubyte.gz
          range: [0, 5000]
        ood: { from: ./data/mnist/t10k-images-idx3-ubyte.gz, range: [0, 5000] }
      params: &params
        architecture: lenet
        members: 3
        diversity: none
        epochs: ${vars.epochs}
        optimizer: { lr: 0.05 }
    sdde:
      kind: train.sdde
      inputs: *inputs
      params: { <<: *params, diversity: { name: saliency, weight: 0.1 } }
