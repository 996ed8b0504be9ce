# Table 1 of "Adaptive Test-Time Personalization for Federated Learning": CIFAR-10 under three shifts.
# It needs a GPU, and torchvision's pretrained ResNet-18 beside this file:
#
#   model = torchvision.models.resnet18(weights="DEFAULT").eval()
#   torch.onnx.export(model, torch.zeros(2, 3, 32, 32), "resnet18-32.onnx",
#                     dynamo=False, do_constant_folding=False)
#
#   shiftwork run examples/atp-paper/table-1.yaml
#   shiftwork export atp-table-1 -m 'rates/*/accuracy' --columns vars.shift --percent --bold max -o table-1.tex
kind: sweep
name: atp-table-1
vars:
  shift: hybrid
  gpus: 1
params:
  space:
    vars.shift: [feature, label, hybrid]
  seeds: 3
  job:
    kind: pipeline
    params:
      steps:
        global:
          kind: federated.train
          resources: { gpus: '${vars.gpus}' }
          inputs:
            model:
              from: ./resnet18-32.onnx
              mean: [0.485, 0.456, 0.406]
              std: [0.229, 0.224, 0.225]
            data: &cifar
              from: [builtin:cifar10, builtin:cifar10/test]
          params:
            newHead: true
            shift: &shift { name: '${vars.shift}', sources: 240, targets: 60 }
            rounds: 200
            batchSize: 20
            optimizer: { name: sgd, lr: 0.01 }
        rates:
          kind: federated.atp
          resources: { gpus: '${vars.gpus}' }
          inputs: { model: 'step:global/model', data: *cifar }
          params:
            shift: *shift
            rounds: 200
            cohort: 60
            lr: 0.1
            batchSize: 20
            baselines:
              - { name: bn-adapt, priorStrength: 16 }
              - { name: shot, optimizer: { lr: [0.0001, 0.001] } }
              - { name: tent, optimizer: { lr: [0.0001, 0.001, 0.01] } }
              - { name: t3a, supports: [5, 20, all] }
              - memo
              - em
              - bbse
              - { name: surgical, statistics: [batch, stored] }
