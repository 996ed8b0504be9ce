name: Detector offsets
paper:
  title: Your AI-Generated Image Detector Can Secretly Achieve SOTA Accuracy, If Calibrated
  url: https://arxiv.org/abs/2602.01973
family: Calibration
claim: On shifted data, one offset that is fitted on 100 images restores much of a two-class detector's accuracy, even without labels.
table:
  source: Table 1, with CNNSpot
  measure: Percent, as the mean over the shifts
  key: '*/{row}/{column}'
  columns:
    accuracy: { label: Accuracy }
  rows:
    before: { label: Untouched, published: [70.83] }
    after: { label: Supervised offset, published: [78.22] }
    label-free: { label: Label-free offset, published: [77.90] }
    ceiling: { label: The best threshold for the test rows }
checks:
  - { row: after, columns: accuracy, above: before }
  - { row: label-free, columns: accuracy, above: before }
inputs:
  cnnspot:
    description: The CNNSpot detector, trained on ProGAN, as an ONNX file.
  aigc:
    description: AIGCDetectBenchmark's test images, with the folders GENERATOR/real and GENERATOR/fake.

default:
  steps:
    detector:
      kind: train
      inputs:
        data:
          from: input:fashion
          <<: &pair { classes: [Pullover, Coat], where: { class: [Pullover, Coat] } }
          range: [0, 4000]
      params: { architecture: shallow-cnn, epochs: 3 }
    gaussian_noise: &offset
      kind: calibrate
      vars: { shift: gaussian_noise }
      inputs:
        model: step:detector/model
        data:
          {
            from: input:fashion-test,
            <<: *pair,
            corruption: '${vars.shift}',
            range: [0, 1000],
            sample: 100,
          }
        test:
          { from: input:fashion-test, <<: *pair, corruption: '${vars.shift}', range: [1000, 2000] }
      params: &params { method: supervised, baselines: [label-free] }
    impulse_noise: { <<: *offset, vars: { shift: impulse_noise } }
    defocus_blur: { <<: *offset, vars: { shift: defocus_blur } }
    fog: { <<: *offset, vars: { shift: fog } }
    brightness: { <<: *offset, vars: { shift: brightness } }
    contrast: { <<: *offset, vars: { shift: contrast } }
    pixelate: { <<: *offset, vars: { shift: pixelate } }
  differences:
    - No image here is generated, so this tests the offset and not the detection of fakes. Each seed trains a CNN to tell Fashion-MNIST's pullovers from its coats, and 7 corruptions stand in for 16 unseen generators.
    - Each offset is one fit. The authors' code averages 20 fits on 20 images.

full:
  steps:
    progan: &generator
      kind: calibrate
      vars: { generator: progan }
      inputs:
        model: { from: input:cnnspot, mean: [0.485, 0.456, 0.406], std: [0.229, 0.224, 0.225] }
        data:
          <<: &images
            from: input:aigc
            levels: [domain, class]
            classes: [real, fake]
            where: { domain: '${vars.generator}' }
            crop: 224
          split: [0, 0.1]
          sample: 100
        test: { <<: *images, split: [0.1, 1] }
      params: *params
    stylegan: { <<: *generator, vars: { generator: stylegan } }
    biggan: { <<: *generator, vars: { generator: biggan } }
    cyclegan: { <<: *generator, vars: { generator: cyclegan } }
    stargan: { <<: *generator, vars: { generator: stargan } }
    gaugan: { <<: *generator, vars: { generator: gaugan } }
    stylegan2: { <<: *generator, vars: { generator: stylegan2 } }
    whichfaceisreal: { <<: *generator, vars: { generator: whichfaceisreal } }
    ADM: { <<: *generator, vars: { generator: ADM } }
    Glide: { <<: *generator, vars: { generator: Glide } }
    Midjourney: { <<: *generator, vars: { generator: Midjourney } }
    stable_diffusion_v_1_4: { <<: *generator, vars: { generator: stable_diffusion_v_1_4 } }
    stable_diffusion_v_1_5: { <<: *generator, vars: { generator: stable_diffusion_v_1_5 } }
    VQDM: { <<: *generator, vars: { generator: VQDM } }
    wukong: { <<: *generator, vars: { generator: wukong } }
    DALLE2: { <<: *generator, vars: { generator: DALLE2 } }
  differences:
    - Each offset is one fit, on images that are kept out of the test. The authors' code averages 20 fits on 20 images.
