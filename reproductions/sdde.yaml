name: SDDE
paper:
  title: 'Diversifying Deep Ensembles: A Saliency Map Approach for Enhanced OOD Detection, Calibration, and Accuracy'
  url: https://arxiv.org/abs/2305.11616
family: Out-of-distribution detection
claim: An ensemble whose saliency maps are pushed apart detects OOD images better than a plain one.
table:
  source: Table 3, on MNIST
  measure: AUROC in percent
  key: '{row}/{column}/mal/auroc'
  columns:
    fashion: { label: Fashion-MNIST }
    cifar10: { label: CIFAR-10 }
  rows:
    plain-msp:
      label: Plain, by the softmax
      published: [95.34, 99.06]
      keys:
        { fashion: plain/fashion/mean-logit-msp/auroc, cifar10: plain/cifar10/mean-logit-msp/auroc }
    sdde-minmax:
      label: SDDE, by the least sure member
      published: [98.85, 99.88]
      keys: { fashion: sdde/fashion/minmax/auroc, cifar10: sdde/cifar10/minmax/auroc }
    plain-minmax:
      label: Plain, by the least sure member
      keys: { fashion: plain/fashion/minmax/auroc, cifar10: plain/cifar10/minmax/auroc }
    plain: { label: 'Plain, by the mean logit' }
    sdde: { label: 'SDDE, by the mean logit' }
checks:
  - { row: sdde-minmax, columns: [fashion, cifar10], above: plain-msp }
  - { row: sdde, columns: [fashion, cifar10], above: plain }
cause: >-
  The published lead appears, but the paper scores the two ensembles by different rules, and by
  SDDE's rule the plain one does as well. The penalty does part the maps. The paper's Table 10 has a
  lead by the mean logit too, after about 30 times as many steps.

default:
  steps:
    plain:
      kind: train.sdde
      inputs: &inputs
        data: { from: input:mnist-test, split: [0, 0.8] }
        test: { from: input:mnist-test, split: [0.8, 1] }
        ood:
          fashion: { from: input:fashion-test, sample: 2000 }
          cifar10: { from: input:cifar10-test, sample: 2000, resize: 28, channels: 1 }
      params: &params { architecture: lenet, diversity: none, epochs: 6, batchSize: 64 }
    sdde:
      kind: train.sdde
      inputs: *inputs
      params: { <<: *params, diversity: &saliency { name: saliency, weight: 0.1 } }
  differences:
    - >-
      The five LeNets learn from 8,000 of MNIST's test images for 6 epochs in batches of 64, and not
      from its 60,000 training images for 50 in batches of 128. The other 2,000 are the test.
    - Each seed draws 2,000 images of each OOD set.
    - &plain Images are grey, and their pixels are not standardised.

full:
  seeds: [0, 1, 2, 3, 4]
  steps:
    plain:
      kind: train.sdde
      inputs: &all
        data: input:mnist
        test: input:mnist-test
        ood:
          fashion: input:fashion-test
          cifar10: { from: input:cifar10-test, resize: 28, channels: 1 }
      params: { architecture: lenet, diversity: none, epochs: 50 }
    sdde:
      kind: train.sdde
      inputs: *all
      params: { architecture: lenet, diversity: *saliency, epochs: 50 }
  differences:
    - *plain
