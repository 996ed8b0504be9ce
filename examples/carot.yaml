# Trains a network on noisy images, then tunes it on a few clean ones, plainly and with CaRot.
# Compare plain/after/ece with carot/after/ece, and both with their blend-0.5.
kind: pipeline
name: carot
params:
  steps:
    pretrain:
      kind: train
      inputs:
        data:
          from: builtin:fashion-mnist-sample
          range: [0, 4000]
          corruption: &noise { name: gaussian_noise, strength: 3 }
      params: { architecture: mlp, epochs: 3, augment: { name: crop, padding: 1 } }
    plain:
      kind: train.carot
      inputs: &inputs
        model: step:pretrain/model
        data: { from: builtin:fashion-mnist-sample, range: [4000, 4640] }
        validation: { from: builtin:fashion-mnist-sample, range: [4640, 5000] }
        test:
          clean: &unseen { from: builtin:fashion-mnist-sample, range: [5000, 6000] }
          noisy: { <<: *unseen, corruption: *noise }
          blurred: { <<: *unseen, corruption: gaussian_blur }
      params: &params
        method: plain
        epochs: 30
        optimizer: { lr: 0.001 }
    carot:
      kind: train.carot
      inputs: *inputs
      params: { <<: *params, method: carot }
