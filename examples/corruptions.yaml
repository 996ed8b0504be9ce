# Trains a small network, then measures how much four corruptions cost it on rows it has not seen.
kind: pipeline
params:
  steps:
    fit:
      kind: train
      inputs:
        data: { from: builtin:fashion-mnist-sample, range: [0, 5000] }
      params: { architecture: mlp, epochs: 3 }
    test:
      kind: evaluate
      inputs:
        model: step:fit/model
        data:
          clean: &unseen { from: builtin:fashion-mnist-sample, range: [5000, 6000] }
          fog: { <<: *unseen, corruption: fog }
          contrast: { <<: *unseen, corruption: { name: contrast, severity: 3 } }
          noise: { <<: *unseen, corruption: { name: gaussian_noise, strength: 4 } }
          elastic: { <<: *unseen, corruption: elastic_transform }
