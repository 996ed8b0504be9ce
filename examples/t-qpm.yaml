# Trains a network on clothes, then watches a stream that loses its contrast for shoes and bags, which
# it has never seen. Compare watch/period-2/t-qpm/auroc with watch/period-2/dpm/auroc.
kind: pipeline
name: t-qpm
params:
  steps:
    fit:
      kind: train
      inputs:
        data: &known
          from: builtin:fashion-mnist-sample
          where: { class: [0, 1, 2, 3, 4, 6] }
          range: [0, 2400]
      params: { architecture: shallow-cnn, epochs: 2 }
    watch:
      kind: ood.temporal
      inputs:
        model: step:fit/model
        periods:
          - reference: { <<: *known, range: [2400, 2600] }
            data: { <<: *known, range: [2600, 2800] }
            ood: &unknown { <<: *known, where: { class: [5, 7, 8, 9] }, range: [0, 200] }
          - reference:
              { <<: *known, range: [2800, 3000], corruption: &mild { name: contrast, severity: 1 } }
            data: { <<: *known, range: [3000, 3200], corruption: *mild }
            ood: { <<: *unknown, range: [200, 400], corruption: *mild }
          - reference:
              {
                <<: *known,
                range: [3200, 3400],
                corruption: &strong { name: contrast, severity: 2 },
              }
            data: { <<: *known, range: [3400, 3600], corruption: *strong }
            ood: { <<: *unknown, range: [400, 600], corruption: *strong }
