name: Bad-OOD
paper:
  title: 'Bad-OOD: Discovering Harmful Synthetic Diffusion Outliers via Confidence Calibration'
family: Out-of-distribution detection
claim: Synthetic outliers of middling score train a better detector than all of them, a random part, or none.
table:
  source: Tables 1 and 2, on ImageNet-100 with the mixed pool
  measure: Percent, by the energy score, as the mean over the OOD sets
  key: fit/{row}/{column}
  columns:
    auroc: { label: AUROC }
    fpr95: { label: FPR95 }
  rows:
    plain: { label: No outliers, published: [89.46, 48.68] }
    unfiltered: { label: The whole pool, published: [88.75, 54.06] }
    random: { label: A random part, published: [89.43, 53.52] }
    filtered: { label: Bad-OOD, published: [91.71, 39.69] }
checks:
  - { row: filtered, columns: auroc, above: [plain, unfiltered, random] }
cause: >-
  The stand-in generator's outliers score alike at all three strengths, so the filter finds no
  harmful kind to drop, and the three pools train the same detector. This run says little of the
  paper's generator.

inputs:
  untrained-resnet34:
    description: An untrained ResNet-34 for 100 classes and 224 pixels as ONNX, with its normalisation.
  imagenet100: { description: 'ImageNet-100, with the folders train/CLASS and val/CLASS.' }
  imagenet-ood: { description: "A folder of ImageNet-OOD's images, to calibrate on." }
  rcg:
    description: >-
      A folder with RCG's models as ONNX: encoder.onnx (MoCo v3 ViT-B), denoiser.onnx (RDM) and
      decoder.onnx (MAGE-L).
  ood-sets:
    description: The folders inaturalist, places, sun and textures, with the usual OOD images for ImageNet.

default:
  uses: resnet18-32
  steps:
    fit:
      kind: train.bad-ood
      inputs:
        model: step:resnet18-32/model
        data: { from: input:cifar10, range: [0, 19000], sample: 4000 }
        test: { from: input:cifar10-test, sample: 1000 }
        ood:
          cifar100: { from: input:cifar100-test, sample: 500 }
          mnist: { from: input:mnist-test, sample: 500, resize: 32, channels: 3 }
          fashion: { from: input:fashion-test, sample: 500, resize: 32, channels: 3 }
      params:
        components: 128
        denoiser: { epochs: 20 }
        synthesis: { count: 1500, strength: &mixed [0.025, 0.05, 0.075] }
        baselines: [plain, random]
        epochs: 1
        batchSize: 64
        optimizer: { name: adamw, lr: 5e-4 }
        freeze: [conv1, bn1, layer1, layer2]
  differences:
    - >-
      Each detector tunes that model's last two stages for 1 epoch on 4,000 CIFAR-10 images. The
      paper trains a ResNet-34 from scratch, for 100 epochs on ImageNet-100.
    - >-
      The 1,500 outliers come from a small denoiser of 128 principal components, and are blurred.
      The paper's 130,000 come from pretrained generators.
    - The filter keeps the paper's share of the pool by rank, so no real outliers calibrate it.
    - The OOD sets are 500 images each of CIFAR-100, MNIST and Fashion-MNIST.

full:
  steps:
    fit:
      kind: train.bad-ood
      inputs:
        model: input:untrained-resnet34
        data: { from: input:imagenet100/train, split: [0, 0.9] }
        validation: { from: input:imagenet100/train, split: [0.9, 1] }
        outliers: input:imagenet-ood
        encoder: input:rcg/encoder.onnx
        decoder: input:rcg/decoder.onnx
        denoiser:
          from: input:rcg/denoiser.onnx
          predicts: x0
          betas: { name: scaled-linear, start: 0.0015, end: 0.0195 }
          clip: false
        test: input:imagenet100/val
        ood:
          inaturalist: input:ood-sets/inaturalist
          places: input:ood-sets/places
          sun: input:ood-sets/sun
          textures: input:ood-sets/textures
      params:
        synthesis: { count: 1700, strength: *mixed }
        filter: band
        baselines: [plain, random]
        optimizer: { lr: 0.1 }
        augment: resized-crop
  differences:
    - >-
      The pool has 1,700 outliers, the most that a job holds at 224 pixels. For the paper's 130,000,
      make them elsewhere and set params.steps.fit.inputs.candidates.
