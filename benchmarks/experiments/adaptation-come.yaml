# COME: five corruptions, three times round, at the default rate and at ten times that.
#
# It needs a folder "data" beside it, with Fashion-MNIST's two test files and the model that
# adaptation-model.yaml trains. docs/methods/adaptation.md has the figures.
kind: adapt
name: adaptation-come
inputs:
  model: ./data/fashion-cnn.onnx
  data:
    from: ./data/t10k-images-idx3-ubyte.gz
    labels: ./data/t10k-labels-idx1-ubyte.gz
    range: [0, 2000]
params:
  methods:
    - bn-adapt
    - tent
    - come
    - { name: tent, as: tent-fast, optimizer: { lr: 0.01 } }
    - { name: come, as: come-fast, host: { name: tent, optimizer: { lr: 0.01 } } }
  stream:
    order: { name: recurring, rounds: 3 }
    corruptions:
      - { name: gaussian_noise, strength: 3 }
      - { name: defocus_blur, strength: 2 }
      - fog
      - contrast
      - { name: impulse_noise, strength: 2 }
