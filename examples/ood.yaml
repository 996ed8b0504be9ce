# Trains a small network on clothes alone, compares detectors of the shoes and bags that it never saw,
# and flags such rows in new data. Compare detect/knn/auroc with detect/msp/auroc.
kind: pipeline
name: ood
params:
  steps:
    fit:
      kind: train
      inputs:
        data: &seen
          from: builtin:fashion-mnist-sample
          exclude: { class: [Sandal, Sneaker, Ankle boot, Bag] }
          range: [0, 2400]
      params: { architecture: shallow-cnn, epochs: 2 }
    detect:
      kind: ood.detect
      inputs:
        model: step:fit/model
        reference: { <<: *seen, range: [0, 1200] }
        validation: { <<: *seen, range: [2400, 2800] }
        data: { <<: *seen, range: [2800, 3200] }
        ood:
          shoes:
            from: builtin:fashion-mnist-sample
            where: { class: [Sandal, Sneaker, Ankle boot] }
            sample: 400
          bags: { from: builtin:fashion-mnist-sample, where: { class: Bag }, sample: 400 }
      params:
        methods: [msp, energy, mahalanobis, knn, vim, fdbd, rankfeat, geometric-odin, dart]
    flag:
      kind: ood.score
      inputs:
        model: step:fit/model
        detector: step:detect/knn/detector
        data: { from: builtin:fashion-mnist-sample, range: [5500, 6000] }
