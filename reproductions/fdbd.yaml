name: fDBD
paper:
  title: Fast Decision Boundary based Out-of-Distribution Detector
  url: https://arxiv.org/abs/2312.11536
family: Out-of-distribution detection
claim: fDBD detects better than the scores of the logits, and about as well as the best of the features.
table:
  source: Table 1, with cross-entropy
  measure: Percent, as the mean over the OOD sets
  key: detect/{row}/{column}
  columns:
    auroc: { label: AUROC }
    fpr95: { label: FPR95 }
  rows:
    msp: { label: MSP, published: [90.14, 60.78] }
    energy: { label: Energy, published: [91.83, 44.88] }
    vim: { label: ViM, published: [94.05, 32.24] }
    mahalanobis: { label: Mahalanobis, published: [86.99, 36.35] }
    knn: { label: KNN, published: [94.15, 33.66] }
    fdbd: { label: fDBD, published: [94.20, 31.09] }
checks:
  - { row: fdbd, columns: auroc, above: [msp, energy] }
  - { row: fdbd, columns: auroc, above: [vim, mahalanobis, knn], by: -1 }
cause: fDBD is level with KNN, as in the paper, but three seeds cannot bound the gap within a point.

default:
  uses: resnet18-64
  steps:
    detect:
      kind: ood.detect
      inputs:
        model: step:resnet18-64/model
        reference: { from: input:cifar10, range: [0, 19000], sample: 3000, resize: 64 }
        data: { from: input:cifar10-test, sample: 1000, resize: 64 }
        ood:
          cifar100: { from: input:cifar100-test, sample: 500, resize: 64 }
          mnist: { from: input:mnist-test, sample: 500, resize: 64, channels: 3 }
          fashion: { from: input:fashion-test, sample: 500, resize: 64, channels: 3 }
      params:
        export: false
        methods: [msp, energy, vim, mahalanobis, knn, fdbd]
  differences:
    - The paper trains its ResNet-18 from scratch, for 100 epochs.
    - The OOD sets are CIFAR-100, MNIST and Fashion-MNIST, not SVHN, iSUN, Places365 and Textures.
    - Each seed draws 3,000 references (so k is 3, not 50), 1,000 test images and 500 of each OOD set.

full:
  steps:
    classifier:
      kind: train
      inputs: { data: input:cifar10 }
      params:
        architecture: { name: resnet18, stem: small }
        epochs: 100
        optimizer: { name: sgd, lr: 0.1, momentum: 0.9, weightDecay: 5e-4 }
        augment: crop-flip
    detect:
      kind: ood.detect
      inputs:
        model: step:classifier/model
        reference: input:cifar10
        data: input:cifar10-test
        ood:
          svhn: input:svhn-test
          isun: input:isun
          places365: { from: input:places365, sample: 10000 }
          textures: input:textures
      params:
        export: false
        methods: [msp, energy, vim, mahalanobis, knn, fdbd]
  differences:
    - Each seed trains its own classifier, with a cosine schedule in place of steps.
