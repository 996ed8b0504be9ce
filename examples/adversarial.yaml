# Trains a small network, hardens it with PGD training, and attacks it on images that it has not seen,
# alone and behind ET3. Compare harden/before/pgd/accuracy with harden/after/pgd/accuracy.
kind: pipeline
name: adversarial
vars:
  eps: 0.1
params:
  steps:
    fit:
      kind: train
      inputs:
        data: &seen { from: builtin:fashion-mnist-sample, range: [0, 5000] }
      params: { architecture: shallow-cnn, epochs: 2 }
    harden:
      kind: adversarial.finetune
      inputs:
        model: step:fit/model
        data: *seen
        validation: &unseen { from: builtin:fashion-mnist-sample, range: [5000, 5200] }
      params:
        method: pgd
        eps: ${vars.eps}
        attack: { steps: 3 }
        epochs: 2
    attack:
      kind: adversarial.evaluate
      inputs:
        model: step:harden/model
        data: *unseen
      params:
        eps: ${vars.eps}
        attacks: [pgd, { name: square, queries: 30 }]
        defences: [{ name: et3, radius: 1 }]
