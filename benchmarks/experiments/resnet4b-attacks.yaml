# Every attack on a published robust model. docs/adversarial.md has the figures.
#
# It needs a folder "data" beside it, with CIFAR-10's binary test batch and the adversarially trained
# ResNet-4B of Verified-Intelligence/alpha-beta-CROWN as ONNX.
kind: adversarial.evaluate
name: resnet4b-attacks
inputs:
  model:
    from: ./data/cifar10-resnet4b-adv.onnx
    mean: [0.4914, 0.4822, 0.4465]
    std: [0.2471, 0.2435, 0.2616]
  data: { from: ./data/test_batch.bin.gz, range: [0, 1000] }
params:
  eps: 2/255
  attacks:
    - fgsm
    - pgd
    - cw
    - { name: apgd-ce, steps: 30 }
    - { name: apgd-t, steps: 20, targets: 3 }
    - { name: square, queries: 200 }
