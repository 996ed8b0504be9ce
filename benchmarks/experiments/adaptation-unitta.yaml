# UniTTA: five corruptions that come in runs, with classes that are `correlated` or `iid`.
#
# It needs a folder "data" beside it, with Fashion-MNIST's two test files and the model that
# adaptation-model.yaml trains. docs/methods/adaptation.md has the figures.
kind: adapt
name: adaptation-unitta
vars: { classes: correlated }
inputs:
  model: ./data/fashion-cnn.onnx
  data:
    from: ./data/t10k-images-idx3-ubyte.gz
    labels: ./data/t10k-labels-idx1-ubyte.gz
    range: [0, 10000]
params:
  methods: [bn-adapt, cofa, { name: cofa, as: cofa-unfiltered, filter: false }, bdn, unitta]
  stream:
    order: { name: markov, domains: correlated, classes: '${vars.classes}', cellRows: 400 }
    corruptions:
      - { name: gaussian_noise, strength: 3 }
      - { name: defocus_blur, strength: 2 }
      - fog
      - contrast
      - { name: impulse_noise, strength: 2 }
