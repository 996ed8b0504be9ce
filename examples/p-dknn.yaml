# Trains a small network, and lets p-DkNN abstain on images that noise has drowned. Its reference
# needs rows of every class. Compare abstain/noise/p-dknn/passRate with abstain/familiar/p-dknn/passRate.
kind: pipeline
name: p-dknn
params:
  steps:
    fit:
      kind: train
      inputs:
        data: &seen { from: builtin:fashion-mnist-sample, range: [0, 3000] }
      params: { architecture: shallow-cnn, epochs: 2 }
    abstain:
      kind: ood.detect
      inputs:
        model: step:fit/model
        reference: { <<: *seen, range: [0, 1500] }
        validation: { <<: *seen, range: [3000, 3200] }
        data: { <<: *seen, range: [3200, 3400] }
        ood:
          noise:
            <<: *seen
            range: [3400, 3600]
            corruption: { name: gaussian_noise, strength: 8 }
      params:
        methods: [p-dknn, msp]
        passRate: 0.9
