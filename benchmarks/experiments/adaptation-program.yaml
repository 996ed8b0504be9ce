# PROGRAM: noise and low contrast, each from a fresh model.
#
# It needs a folder "data" beside it, with Fashion-MNIST's two test files and the model that
# adaptation-model.yaml trains. docs/methods/adaptation.md has the figures.
kind: adapt
name: adaptation-program
inputs:
  model: ./data/fashion-cnn.onnx
  data:
    from: ./data/t10k-images-idx3-ubyte.gz
    labels: ./data/t10k-labels-idx1-ubyte.gz
    range: [0, 5000]
params:
  methods: [bn-adapt, tent, t3a, program]
  stream:
    corruptions: [{ name: gaussian_noise, strength: 3 }, contrast]
  batchSize: 128
  episodic: true
