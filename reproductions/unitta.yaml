name: UniTTA
paper:
  title: 'UniTTA: Unified Benchmark and Versatile Framework Towards Realistic Test-Time Adaptation'
  url: https://arxiv.org/abs/2407.20080
family: Test-time adaptation
claim: Where domains and classes both come in runs, statistics for each domain and features shared along a run beat earlier methods.
table:
  source: Table 6, with both correlated and balanced
  measure: Percent
  key: adapt/{row}/accuracy
  columns:
    error: { label: Error, scale: -100, offset: 100 }
  rows:
    source: { label: Source, published: [43.45] }
    bn-adapt: { label: BN statistics, published: [56.26] }
    robust-bn: { label: Robust BN, published: [36.04] }
    balanced-bn: { label: Balanced BN, published: [34.25] }
    cofa: { label: COFA, published: [37.95] }
    bdn: { label: BDN, published: [28.90] }
    unitta: { label: UniTTA, published: [20.09] }
checks:
  - { row: unitta, columns: error, below: [source, bn-adapt, robust-bn, balanced-bn, cofa, bdn] }
  - { row: bdn, columns: error, below: balanced-bn }
inputs:
  wrn28:
    description: RobustBench's standard WideResNet-28-10 for CIFAR-10, as an ONNX file with its batch norm.

default:
  uses: resnet18-32
  steps:
    adapt:
      kind: adapt
      inputs: { model: step:resnet18-32/model, data: input:cifar10-test }
      params:
        stream:
          order: { name: markov, domains: correlated, classes: correlated, cellRows: 80 }
          corruptions: [gaussian_noise, defocus_blur, fog, contrast, pixelate]
        methods: &methods [bn-adapt, robust-bn, balanced-bn, cofa, bdn, unitta]
  differences:
    - The paper has a WideResNet-28, 15 corruptions and up to 150,000 images. We compute 5, for up to 4,000 images.
    - This is one of its 24 settings. The methods that take gradients are left out.

full:
  steps:
    adapt:
      kind: adapt
      inputs:
        model: input:wrn28
        data:
          {
            from: input:cifar10-c,
            severity: 5,
            exclude: { domain: [speckle_noise, gaussian_blur, spatter, saturate] },
          }
      params:
        stream:
          order: { name: markov, domains: correlated, classes: correlated, cellRows: 1000 }
        methods: *methods
  differences:
    - This is one of its 24 settings. The methods that take gradients are left out.
