# Every mode of diffusion.codebook but purify, on a denoiser that is fitted in seconds.
kind: pipeline
name: codebook
params:
  steps:
    classifier:
      kind: train
      inputs:
        data: &training { from: builtin:fashion-mnist-sample, split: [0, 0.9] }
      params:
        epochs: 2
        optimizer: { name: sgd, lr: 0.05 }
    denoiser:
      kind: diffusion.train
      inputs:
        data: *training
      params: { architecture: mixture, conditional: true }
    sample:
      kind: diffusion.codebook
      inputs:
        denoiser: step:denoiser/denoiser
      params: { mode: sample, count: 30 }
    compress:
      kind: diffusion.codebook
      inputs:
        denoiser: step:denoiser/denoiser
        data: &unseen { from: builtin:fashion-mnist-sample, split: [0.9, 1], sample: 32 }
      params: { mode: compress }
    decompress:
      kind: diffusion.codebook
      inputs:
        denoiser: step:denoiser/denoiser
        indices: step:compress/indices
        data: *unseen
      params: { mode: decompress }
    attack:
      kind: diffusion.codebook
      inputs:
        denoiser: step:denoiser/denoiser
        model: step:classifier/model
        data: *unseen
      params: { mode: attack, switchTime: 200 }
