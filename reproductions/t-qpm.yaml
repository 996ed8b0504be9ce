name: T-QPM
paper:
  title: 'T-QPM: Enabling Temporal Out-Of-Distribution Detection and Domain Generalization for Vision-Language Models in Open-World'
  url: https://arxiv.org/abs/2603.18481
family: Out-of-distribution detection
claim: While the known classes drift, T-QPM detects unknown ones far better than DPM.
table:
  source: Table 1, on CLEAR100 against COCO
  measure: Percent, in the periods 2 and 8
  key: watch/{column}/{row}/auroc
  columns:
    period-2: { label: 'Early, AUROC' }
    early-fpr: { label: FPR95, key: 'watch/period-2/{row}/fpr95' }
    period-8: { label: 'Late, AUROC' }
    late-fpr: { label: FPR95, key: 'watch/period-8/{row}/fpr95' }
  rows:
    mcm: { label: MCM }
    dpm: { label: DPM, published: [88.16, 41.53, 85.55, 46.73] }
    t-qpm: { label: T-QPM, published: [96.66, 17.42, 95.77, 20.51] }
checks:
  - { row: t-qpm, columns: [period-2, period-8], above: dpm }
cause: >-
  Without captions, T-QPM differs from DPM only in its renewed references and one tuned weight, and
  they change little. The paper agrees: without its term for the captions' fit it has an AUROC of
  86.4 (Table 10), about DPM's.

inputs:
  clear100:
    { description: 'CLEAR100, with the folders PERIOD/train/CLASS and PERIOD/test/CLASS, from 0.' }
  coco: { description: "A folder of COCO's validation images." }
  captions:
    description: >-
      A folder with coco.json, PERIOD/train.json and PERIOD/test.json, each a map from an image's
      path to its caption.

default:
  uses: small-clip
  steps:
    watch:
      kind: ood.temporal
      inputs:
        model: step:small-clip/encoder
        textEncoder: { from: input:minilm/onnx/model.onnx, pooling: mean }
        tokenizer: input:minilm/tokenizer.json
        text: input:descriptions
        periods:
          - reference: &known { from: input:cifar10, range: [8000, 20000], sample: 200, resize: 64 }
            data: &few { from: input:cifar10-test, sample: 20, resize: 64 }
          - reference: { <<: *known, corruption: &blur1 { name: motion_blur, strength: 1/8 } }
            data: { <<: *few, corruption: *blur1 }
          - reference: { <<: *known, corruption: &blur2 { name: motion_blur, strength: 2/8 } }
            data: { <<: *few, sample: 500, corruption: *blur2 }
            ood: { <<: *few, from: input:cifar100-test, sample: 500, corruption: *blur2 }
          - reference: { <<: *known, corruption: &blur3 { name: motion_blur, strength: 3/8 } }
            data: { <<: *few, corruption: *blur3 }
          - reference: { <<: *known, corruption: &blur4 { name: motion_blur, strength: 4/8 } }
            data: { <<: *few, corruption: *blur4 }
          - reference: { <<: *known, corruption: &blur5 { name: motion_blur, strength: 5/8 } }
            data: { <<: *few, corruption: *blur5 }
          - reference: { <<: *known, corruption: &blur6 { name: motion_blur, strength: 6/8 } }
            data: { <<: *few, corruption: *blur6 }
          - reference: { <<: *known, corruption: &blur7 { name: motion_blur, strength: 7/8 } }
            data: { <<: *few, corruption: *blur7 }
          - reference: { <<: *known, corruption: &blur8 { name: motion_blur, strength: 8/8 } }
            data: { <<: *few, sample: 500, corruption: *blur8 }
            ood: { <<: *few, from: input:cifar100-test, sample: 500, corruption: *blur8 }
  differences:
    - >-
      The known classes are CIFAR-10's, and the unknown ones CIFAR-100's. Motion blur that grows
      from each period to the next stands in for a decade of photographs.
    - These images have no captions, so T-QPM has only its two terms for images.
    - Each seed draws 200 references, and 500 known and 500 unknown images.

full:
  steps:
    watch:
      kind: ood.temporal
      inputs:
        model:
          from: input:clip-b16/onnx/vision_model.onnx
          mean: [0.48145466, 0.4578275, 0.40821073]
          std: [0.26862954, 0.26130258, 0.27577711]
        textEncoder: input:clip-b16/onnx/text_model.onnx
        tokenizer: input:clip-b16/tokenizer.json
        periods:
          - reference: input:clear100/0/train
            data: input:clear100/0/test
            ood: input:coco
            captions:
              reference: input:captions/0/train.json
              data: input:captions/0/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/1/train
            data: input:clear100/1/test
            ood: input:coco
            captions:
              reference: input:captions/1/train.json
              data: input:captions/1/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/2/train
            data: input:clear100/2/test
            ood: input:coco
            captions:
              reference: input:captions/2/train.json
              data: input:captions/2/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/3/train
            data: input:clear100/3/test
            ood: input:coco
            captions:
              reference: input:captions/3/train.json
              data: input:captions/3/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/4/train
            data: input:clear100/4/test
            ood: input:coco
            captions:
              reference: input:captions/4/train.json
              data: input:captions/4/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/5/train
            data: input:clear100/5/test
            ood: input:coco
            captions:
              reference: input:captions/5/train.json
              data: input:captions/5/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/6/train
            data: input:clear100/6/test
            ood: input:coco
            captions:
              reference: input:captions/6/train.json
              data: input:captions/6/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/7/train
            data: input:clear100/7/test
            ood: input:coco
            captions:
              reference: input:captions/7/train.json
              data: input:captions/7/test.json
              ood: input:captions/coco.json
          - reference: input:clear100/8/train
            data: input:clear100/8/test
            ood: input:coco
            captions:
              reference: input:captions/8/train.json
              data: input:captions/8/test.json
              ood: input:captions/coco.json
      params:
        methods: [{ name: t-qpm, captionSign: paper }, dpm, mcm]
  differences:
    - The paper does not say where the known images' captions come from, so you supply them.
    - There is one template, and the paper's tenth period, which its table does not show, is left out.
