# Tunes CLIP ViT-B/32 with SAFT for four steps. It needs these files in a folder "clip" beside it:
#   vision_model.onnx, text_model.onnx, tokenizer.json   Xenova/clip-vit-base-patch32 on Hugging Face
#   cifar10_prompts_full.json                            CuPL's descriptions, sarahpratt/CuPL on GitHub
#   data_batch_1.bin, test_batch.bin                     CIFAR-10, binary version
# For a real run, remove the ranges, and ask for a GPU under "resources".
kind: adversarial.finetune
name: saft-clip
inputs:
  model:
    from: clip/vision_model.onnx
    mean: [0.48145466, 0.4578275, 0.40821073]
    std: [0.26862954, 0.26130258, 0.27577711]
  textEncoder: clip/text_model.onnx
  tokenizer: clip/tokenizer.json
  text: clip/cifar10_prompts_full.json
  # The labels are bare numbers, so the descriptions' keys name the classes.
  data: { from: clip/data_batch_1.bin, range: [0, 32] }
  validation: { from: clip/test_batch.bin, range: [0, 32] }
params:
  method: { name: saft, keep: 5 }
  eps: 1/255
  epsAt: model
  attack: { steps: 2 }
  evaluation: { name: pgd, steps: 10 }
  epochs: 1
  batchSize: 8
