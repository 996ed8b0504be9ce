# CaRot beside FLYP on a small CLIP, tuned on 1,000 clean images. docs/methods/carot.md has the figures.
#
# It needs a folder "data" beside it, with Fashion-MNIST's four IDX files and what small-clip.py writes.
kind: sweep
name: carot-clip
params:
  seeds: 3
  space:
    params.method: [plain, carot]
  job:
    kind: train.carot
    inputs:
      model: ./data/vision.onnx
      textEncoder: ./data/text.onnx
      tokenizer: ./data/tokenizer.json
      text: ./data/names.json
      data:
        from: ./data/train-images-idx3-ubyte.gz
        labels: ./data/train-labels-idx1-ubyte.gz
        range: [20000, 21000]
      test:
        clean: &test
          from: ./data/t10k-images-idx3-ubyte.gz
          labels: ./data/t10k-labels-idx1-ubyte.gz
          range: [0, 2000]
        noise: { <<: *test, corruption: { name: gaussian_noise, strength: 3 } }
        blur: { <<: *test, corruption: gaussian_blur }
        contrast: { <<: *test, corruption: { name: contrast, severity: 2 } }
    params:
      logitScale: 20
      epochs: 32
      optimizer: { lr: 0.001 }
