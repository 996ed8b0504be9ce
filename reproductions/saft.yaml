name: SAFT
paper:
  title: Semantic-aware Adversarial Fine-tuning for CLIP
  url: https://openreview.net/forum?id=SzZOBzueKO
family: Attacks and defences
claim: Training against several descriptions of each class makes a model more robust than one template does.
table:
  source: Table 1, on CIFAR-10
  measure: Accuracy in percent
  key: '{row}-test/{column}/accuracy'
  columns:
    clean: { label: Clean }
    pgd: { label: PGD at 1/255 }
  rows:
    clean: { label: Clean tuning, published: [84.55, 19.92] }
    tecoa: { label: TeCoA, published: [66.78, 31.56] }
    bare-saft: { label: SAFT without attention terms }
    tga-zsr: { label: TGA-ZSR (TeCoA with them), published: [85.90, 42.61] }
    saft: { label: SAFT, published: [85.81, 52.26] }
    described:
      label: SAFT, predicting from its descriptions
      keys: { clean: described-test/clean/accuracy, pgd: described-test/pgd/accuracy }
checks:
  - { row: saft, columns: pgd, above: [clean, tga-zsr] }
  - { row: bare-saft, columns: pgd, above: tecoa }
cause: >-
  With equal attention terms SAFT is as robust as one template, and without them less so. The
  stand-in counts against it: unlike CLIP it learned only the template, so training on descriptions
  costs clean accuracy, which returns when it predicts from them. Even then it is no more robust.

inputs:
  clip-b32:
    description: CLIP ViT-B/32, as a folder with tokenizer.json, onnx/vision_model.onnx and onnx/text_model.onnx.
    from: hf:Xenova/clip-vit-base-patch32
  tiny-imagenet:
    { description: "Tiny-ImageNet's training images, with a folder named for each class." }
  tiny-descriptions:
    description: A JSON map from those names to descriptions, such as CuPL's for ImageNet.

default:
  uses: small-clip
  steps:
    tecoa:
      kind: adversarial.finetune
      inputs: &inputs
        model: step:small-clip/encoder
        textEncoder: { from: input:minilm/onnx/model.onnx, pooling: mean }
        tokenizer: input:minilm/tokenizer.json
        text: input:descriptions
        data: { from: input:cifar10, range: [8000, 19000], sample: 960, resize: 64 }
      params: &params
        method: tecoa
        eps: 1/255
        epochs: 1
        batchSize: 32
        optimizer: { name: adamw, lr: 1e-4 }
    bare-saft:
      kind: adversarial.finetune
      inputs: *inputs
      params: { <<: *params, method: &bare { name: saft, attentionWeights: [0, 0] } }
    tga-zsr:
      { kind: adversarial.finetune, inputs: *inputs, params: { <<: *params, method: tga-zsr } }
    saft: { kind: adversarial.finetune, inputs: *inputs, params: { <<: *params, method: saft } }
    clean-test:
      kind: adversarial.evaluate
      inputs:
        {
          model: step:small-clip/model,
          data: &test { from: input:cifar10-test, sample: 300, resize: 64 },
        }
      params: &attack { eps: 1/255, attacks: { name: pgd, steps: 5, stepSize: 1/255 } }
    tecoa-test:
      {
        kind: adversarial.evaluate,
        inputs: { model: step:tecoa/model, data: *test },
        params: *attack,
      }
    bare-saft-test:
      {
        kind: adversarial.evaluate,
        inputs: { model: step:bare-saft/model, data: *test },
        params: *attack,
      }
    tga-zsr-test:
      {
        kind: adversarial.evaluate,
        inputs: { model: step:tga-zsr/model, data: *test },
        params: *attack,
      }
    saft-test:
      {
        kind: adversarial.evaluate,
        inputs: { model: step:saft/model, data: *test },
        params: *attack,
      }
    described:
      kind: zero-shot
      inputs:
        model: step:saft/encoder
        textEncoder: { from: input:minilm/onnx/model.onnx, pooling: mean }
        tokenizer: input:minilm/tokenizer.json
        text: input:descriptions
      params: { keep: 5 }
    described-test:
      kind: adversarial.evaluate
      inputs: { model: step:described/model, data: *test }
      params: *attack
  differences:
    - >-
      Each method takes 30 steps of AdamW on 960 CIFAR-10 images, so the test is not zero-shot. The
      paper takes 7,820 steps of SGD on Tiny-ImageNet.
    - The test is 5 steps of PGD, not 100, on 300 images for each seed.

full:
  key: '{row}/after/{column}/accuracy'
  steps:
    clean:
      kind: adversarial.finetune
      inputs: &clip
        model:
          from: input:clip-b32/onnx/vision_model.onnx
          mean: [0.48145466, 0.4578275, 0.40821073]
          std: [0.26862954, 0.26130258, 0.27577711]
        textEncoder: input:clip-b32/onnx/text_model.onnx
        tokenizer: input:clip-b32/tokenizer.json
        text: input:tiny-descriptions
        data: input:tiny-imagenet
        validation: input:cifar10-test
      params: &long
        method: clean
        eps: 1/255
        batchSize: 128
        validationAttacks: { name: pgd, steps: 100, stepSize: 1/255 }
    tecoa: { kind: adversarial.finetune, inputs: *clip, params: { <<: *long, method: tecoa } }
    bare-saft: { kind: adversarial.finetune, inputs: *clip, params: { <<: *long, method: *bare } }
    tga-zsr: { kind: adversarial.finetune, inputs: *clip, params: { <<: *long, method: tga-zsr } }
    saft: { kind: adversarial.finetune, inputs: *clip, params: { <<: *long, method: saft } }
    described:
      kind: zero-shot
      inputs:
        model: step:saft/encoder
        textEncoder: input:clip-b32/onnx/text_model.onnx
        tokenizer: input:clip-b32/tokenizer.json
        text: input:descriptions
      params: { keep: 5 }
    described-test:
      kind: adversarial.evaluate
      inputs: { model: step:described/model, data: input:cifar10-test }
      params: { eps: 1/255, attacks: { name: pgd, steps: 100, stepSize: 1/255 } }
  differences:
    - Of the paper's 15 zero-shot sets, only CIFAR-10 is tested.
    - TeCoA has the others' learning rate, where the code that SAFT builds on gives it a tenth.
