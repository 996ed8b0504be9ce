# What restoring batch norm recovers: test-time methods on corrupted CIFAR-10, with one ResNet-20
# exported with its batch norm, with it folded, and with it restored.
#
# It needs a folder "data" beside it, with CIFAR-10's binary test batch, a batch of training images,
# and the ResNet-20 of akamaster/pytorch_resnet_cifar10 exported with and without constant folding.
kind: pipeline
name: restored-batch-norm
params:
  steps:
    restore:
      kind: restore-batch-norm
      resources: { threads: 1 }
      inputs:
        model: &folded
          from: ./data/cifar10-resnet20-folded.onnx
          mean: &mean [0.485, 0.456, 0.406]
          std: &std [0.229, 0.224, 0.225]
        data: { from: ./data/train_1.bin.gz, range: [0, 1000] }
    kept:
      kind: federated.atp
      inputs:
        model: &kept { from: ./data/cifar10-resnet20-bn.onnx, mean: *mean, std: *std }
        data: &data { from: ./data/test_batch.bin.gz, range: [0, 6000] }
      params: &params
        shift: &shift { name: feature, sources: 20, targets: 10 }
        rounds: 20
        cohort: 5
        lr: 0.002
        baselines: [bn-adapt, tent]
    folded:
      kind: federated.atp
      inputs: { model: *folded, data: *data }
      params: { <<: *params, restoreBatchNorm: never }
    restored:
      kind: federated.atp
      inputs: { model: step:restore/model, data: *data }
      params: *params
    kept-stats:
      kind: federated.atp
      inputs: { model: *kept, data: *data }
      params: &statistics
        shift: *shift
        variant: stats-only
        rounds: 20
        cohort: 5
        baselines: [source]
    restored-stats:
      kind: federated.atp
      inputs: { model: step:restore/model, data: *data }
      params: *statistics
