# The shallow CNN with and without Geometric ODIN's head, against digits and blurred test images.
# docs/methods/geometric-odin.md has the figures.
#
# It needs a folder "data" beside it, with Fashion-MNIST's four IDX files in "fashion-mnist" and
# MNIST's test images in "mnist".
kind: pipeline
name: geometric-odin
params:
  steps:
    plain:
      kind: train.geometric-odin
      inputs: &inputs
        data: &data
          from: ./data/fashion-mnist/train-images-idx3-ubyte.gz
          labels: ./data/fashion-mnist/train-labels-idx1-ubyte.gz
          range: [0, 10000]
        test: &test
          from: ./data/fashion-mnist/t10k-images-idx3-ubyte.gz
          labels: ./data/fashion-mnist/t10k-labels-idx1-ubyte.gz
          range: [0, 2000]
      params: { epochs: 5, variant: plain }
    geometric:
      kind: train.geometric-odin
      inputs: { <<: *inputs, calibration: &held { <<: *data, range: [10000, 12000] } }
      params: { epochs: 5 }
    temperature:
      kind: calibrate
      inputs: { model: step:plain/model, data: *held, test: *test }
    plain-ood:
      kind: ood.detect
      inputs: &sets
        model: step:plain/model
        data: *test
        ood:
          digits: { from: ./data/mnist/t10k-images-idx3-ubyte.gz, range: [0, 2000] }
          blur1: { <<: *test, corruption: { name: gaussian_blur, severity: 1 } }
          blur3: { <<: *test, corruption: { name: gaussian_blur, severity: 3 } }
          blur5: { <<: *test, corruption: { name: gaussian_blur, severity: 5 } }
      params: &scores
        methods:
          - msp
          - { name: geometric-odin, as: combined }
          - { name: geometric-odin, as: covariate, score: covariate }
          - { name: geometric-odin, as: concept, score: concept }
    geometric-ood:
      kind: ood.detect
      inputs: { <<: *sets, model: step:geometric/model }
      params: *scores
