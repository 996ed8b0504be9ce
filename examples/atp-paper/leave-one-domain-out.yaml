# The PACS half of Table 2 of "Adaptive Test-Time Personalization for Federated Learning": each domain
# in turn is the target, with label shift on top. It needs a GPU, and beside this file PACS as
# pacs/DOMAIN/CLASS/IMAGE and torchvision's pretrained ResNet-18:
#
#   model = torchvision.models.resnet18(weights="DEFAULT").eval()
#   torch.onnx.export(model, torch.zeros(2, 3, 224, 224), "resnet18-224.onnx",
#                     dynamo=False, do_constant_folding=False)
#
#   shiftwork run examples/atp-paper/leave-one-domain-out.yaml
#   shiftwork export atp-pacs -m 'rates/*/accuracy' --columns vars.target --percent --bold max -o table-2.tex
#
# For Digits-5, the paper has 10 clients in a domain, FedAvg at 0.01, and 200 rounds of ATP on cohorts of 10.
kind: sweep
name: atp-pacs
vars:
  target: sketch
  gpus: 1
params:
  space:
    vars.target: [art_painting, cartoon, photo, sketch]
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
              from: ./resnet18-224.onnx
              mean: [0.485, 0.456, 0.406]
              std: [0.229, 0.224, 0.225]
            data: &pacs { from: ./pacs, levels: [domain, class] }
          params:
            newHead: true
            shift: &shift
              name: domain
              target: ${vars.target}
              partition: { name: step, clients: 7, majorClasses: 2, ratio: 16 }
            rounds: 200
            batchSize: 20
            optimizer: { name: sgd, lr: 0.05 }
        rates:
          kind: federated.atp
          resources: { gpus: '${vars.gpus}' }
          inputs: { model: 'step:global/model', data: *pacs }
          params:
            shift: *shift
            rounds: 500
            cohort: all
            lr: 0.5
            batchSize: 200
            baselines:
              - { name: bn-adapt, priorStrength: 16 }
              - { name: shot, optimizer: { lr: [0.0001, 0.001] } }
              - { name: tent, optimizer: { lr: [0.0001, 0.001, 0.01] } }
              - { name: t3a, supports: [5, 20, all] }
              - memo
              - em
              - bbse
              - { name: surgical, statistics: [batch, stored] }
