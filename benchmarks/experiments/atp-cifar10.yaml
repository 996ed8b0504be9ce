# The shallow CNN's half of the ATP paper's Table 5, on half of CIFAR-10. docs/federated.md has the figures.
#
# It needs CIFAR-10's records in data/ beside it: the test set, and two files that hold the first
# and the second 1,000 training images of each class.
kind: sweep
name: atp-cifar10
vars:
  shift: hybrid
params:
  space:
    vars.shift: [feature, label, hybrid]
  job:
    kind: pipeline
    params:
      steps:
        global:
          kind: federated.train
          inputs:
            data: &cifar
              from: [./data/train_1.bin.gz, ./data/train_2.bin.gz, ./data/test_batch.bin.gz]
          params:
            architecture: shallow-cnn
            shift: &shift { name: '${vars.shift}', sources: 120, targets: 30 }
            rounds: 40
            optimizer: { name: sgd, lr: 0.1 }
        rates:
          kind: federated.atp
          inputs: { model: 'step:global/model', data: *cifar }
          params:
            shift: *shift
            rounds: 200
            cohort: 30
            baselines:
              - { name: bn-adapt, priorStrength: 16 }
              - { name: shot, optimizer: { lr: [0.0001, 0.001] } }
              - { name: tent, optimizer: { lr: [0.0001, 0.001, 0.01] } }
              - { name: t3a, supports: [5, 20, all] }
              - memo
              - em
              - bbse
              - { name: surgical, statistics: [batch, stored] }
