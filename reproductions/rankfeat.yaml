name: RankFeat
paper:
  title: 'RankFeat: Rank-1 Feature Removal for Out-of-distribution Detection'
  url: https://arxiv.org/abs/2209.08590
family: Out-of-distribution detection
claim: OOD images have a larger first singular value in late feature maps, so removing that part improves the energy score.
table:
  source: Table 2, on ImageNet
  measure: Percent, as the mean over the OOD sets
  key: detect/{row}/{column}
  columns:
    auroc: { label: AUROC }
    fpr95: { label: FPR95 }
    familiar: { label: 'First singular value, ID', key: 'detect/familiar/{row}/tap1/s1', scale: 1 }
    ood: { label: 'The same, OOD', key: 'detect/ood-*/{row}/tap1/s1', scale: 1 }
  rows:
    msp:
      {
        label: MSP,
        published: [79.29, 76.96, null, null],
        keys: &none { familiar: null, ood: null },
      }
    energy: { label: Energy, published: [82.74, 71.03, null, null], keys: *none }
    block4: { label: 'RankFeat, block 4', published: [87.84, 39.69, null, null] }
    block3: { label: 'RankFeat, block 3', published: [90.80, 45.80, null, null] }
    both: { label: 'RankFeat, both', published: [92.15, 36.80, null, null], keys: *none }
checks:
  - { row: both, columns: auroc, above: [msp, energy] }
  - { row: block4, columns: ood, above: block4, in: familiar }
cause: >-
  The premise fails on this model: OOD images have the smaller first singular value. Its maps are
  also so small that one component is much of what the classifier reads.
inputs:
  bit: { description: "Google's BiT-S ResNetv2-101 for ImageNet, as an ONNX file for 480 pixels." }
  inaturalist: { description: "A folder of the MOS benchmark's images from iNaturalist." }
  sun: { description: "A folder of the MOS benchmark's images from SUN." }
  places: { description: "A folder of the MOS benchmark's images from Places." }

default:
  uses: resnet18-64
  steps:
    detect:
      kind: ood.detect
      inputs:
        model: step:resnet18-64/model
        data: { from: input:cifar10-test, sample: 600, resize: 64 }
        ood:
          ood-cifar100: { from: input:cifar100-test, sample: 300, resize: 64 }
          ood-mnist: { from: input:mnist-test, sample: 300, resize: 64, channels: 3 }
          ood-fashion: { from: input:fashion-test, sample: 300, resize: 64, channels: 3 }
      params: &params
        export: false
        methods:
          - msp
          - energy
          - { name: rankfeat, as: block4, taps: -1 }
          - { name: rankfeat, as: block3, taps: -2 }
          - { name: rankfeat, as: both, taps: [-2, -1] }
  differences:
    - The paper has a BiT ResNetv2-101 at 480 pixels, whose last map has 225 positions. Ours has 4.
    - Each seed draws 600 test images, and 300 each of CIFAR-100, MNIST and Fashion-MNIST. Power iteration replaces the SVD.

full:
  seeds: [0]
  steps:
    detect:
      kind: ood.detect
      inputs:
        model: { from: input:bit, mean: 0.5, std: 0.5 }
        data: { from: input:imagenet-val, resize: [480, 480] }
        ood:
          ood-inaturalist: { from: input:inaturalist, resize: [480, 480] }
          ood-sun: { from: input:sun, resize: [480, 480] }
          ood-places: { from: input:places, resize: [480, 480] }
          ood-textures: { from: input:textures, resize: [480, 480] }
      params: *params
  differences:
    - Power iteration replaces the SVD, as in its Table 7.
