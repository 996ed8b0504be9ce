# fDBD and RankFeat on a pretrained CIFAR-10 ResNet-20. docs/methods/detection.md has the figures.
#
# It needs a folder "data" beside it, with CIFAR-10's binary test batch and a training batch in
# "cifar10", the test images of MNIST and Fashion-MNIST in "mnist" and "fashion-mnist", and in "models"
# the ResNet-20 of akamaster/pytorch_resnet_cifar10, exported with its batch norm.
kind: pipeline
name: ood-cifar
params:
  steps:
    fdbd:
      kind: ood.detect
      inputs:
        model: &model
          from: ./data/models/cifar10-resnet20-bn.onnx
          mean: [0.485, 0.456, 0.406]
          std: [0.229, 0.224, 0.225]
        reference: { from: ./data/cifar10/train_1.bin.gz, range: [0, 5000] }
        data: &test { from: ./data/cifar10/test_batch.bin.gz, range: [0, 2000] }
        ood:
          digits: &digits
            from: ./data/mnist/t10k-images-idx3-ubyte.gz
            range: [0, 2000]
            resize: 32
            channels: 3
          fashion: { <<: *digits, from: ./data/fashion-mnist/t10k-images-idx3-ubyte.gz }
      params:
        export: false
        methods:
          - fdbd
          - { name: fdbd, as: fdbd-react, shaping: react }
          - { name: fdbd, as: fdbd-ash, shaping: ash }
          - { name: fdbd, as: fdbd-scale, shaping: scale }
          - { name: fdbd, as: undivided, divisor: none }
          - { name: fdbd, as: nearest, boundaries: 1 }
          - mean-distance
          - msp
          - energy
          - knn
          - mahalanobis
          - vim
          - react
          - ash
          - gradnorm
    rankfeat:
      kind: ood.detect
      inputs:
        model: *model
        data: { <<: *test, range: [0, 1000] }
        ood:
          digits: { <<: *digits, range: [0, 1000] }
          noise:
            <<: *test
            range: [1000, 2000]
            corruption: { name: gaussian_noise, strength: 8 }
      params:
        export: false
        methods:
          - { name: rankfeat, as: last }
          - { name: rankfeat, as: last-exact, solver: exact }
          - { name: rankfeat, as: earlier, taps: -2 }
          - { name: rankfeat, as: earlier-exact, taps: -2, solver: exact }
          - { name: rankfeat, as: fused, taps: [-2, -1] }
