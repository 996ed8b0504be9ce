# CaRot's classifier form beside plain fine-tuning: a network that has learned from noisy, blurred and
# shifted images is tuned on 1,000 clean ones until it overfits. docs/methods/carot.md has the figures.
#
# It needs a folder "data" beside it, with Fashion-MNIST's four IDX files and what small-clip.py writes.
kind: sweep
name: carot
params:
  seeds: 3
  space:
    vars.tuning:
      - { method: plain, labelSmoothing: 0 }
      - { method: carot, labelSmoothing: 0 }
      - { method: { name: carot, teacherEvery: 1 }, labelSmoothing: 0 }
      - { method: plain, labelSmoothing: 0.1 }
  job:
    kind: pipeline
    params:
      steps:
        pretrain:
          kind: train
          inputs: { data: ./data/varied.npz }
          params: { architecture: lenet, epochs: 3, optimizer: { name: adam, lr: 0.003 } }
        trained:
          kind: train.carot
          inputs:
            model: step:pretrain/model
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
            method: ${vars.tuning.method}
            labelSmoothing: ${vars.tuning.labelSmoothing}
            epochs: 63
            optimizer: { lr: 0.001 }
