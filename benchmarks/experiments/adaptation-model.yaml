# The classifier of the adaptation-*.yaml experiments. docs/methods/adaptation.md has their figures.
#
# It needs a folder "data" beside it, with the four IDX files of Fashion-MNIST. Save its output as
# data/fashion-cnn.onnx for the others.
kind: train
name: adaptation-model
inputs:
  data:
    from: ./data/train-images-idx3-ubyte.gz
    labels: ./data/train-labels-idx1-ubyte.gz
    range: [0, 20000]
params: { architecture: shallow-cnn, epochs: 3 }
