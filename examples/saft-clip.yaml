# Tunes CLIP ViT-B/32 with SAFT for four steps. It downloads the model from Hugging Face, CuPL's
# descriptions from GitHub, and CIFAR-10.
# For a real run, remove the ranges, and ask for a GPU under "resources".
kind: adversarial.finetune
name: saft-clip
inputs:
  model:
    from: hf:Xenova/clip-vit-base-patch32/onnx/vision_model.onnx
    mean: [0.48145466, 0.4578275, 0.40821073]
    std: [0.26862954, 0.26130258, 0.27577711]
  textEncoder: hf:Xenova/clip-vit-base-patch32/onnx/text_model.onnx
  tokenizer: hf:Xenova/clip-vit-base-patch32/tokenizer.json
  text: https://raw.githubusercontent.com/sarahpratt/CuPL/719619c829792ff8f37298266e941b7f077c7f5c/all_prompts/full_prompts/cifar10_prompts_full.json
  data: { from: builtin:cifar10, range: [0, 32] }
  validation: { from: builtin:cifar10/test, range: [0, 32] }
params:
  method: { name: saft, keep: 5 }
  eps: 1/255
  epsAt: model
  attack: { steps: 2 }
  validationAttacks: { name: pgd, steps: 10 }
  epochs: 1
  batchSize: 8
