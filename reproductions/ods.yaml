name: ODS
paper:
  title: 'ODS: Test-Time Adaptation in the Presence of Open-World Data Shift'
  url: https://proceedings.mlr.press/v202/zhou23e.html
family: Test-time adaptation
claim: Where corruptions and the mix of classes change together, ODS improves the method that it wraps.
table:
  source: Tables 2 and 4, with one class 10 times as frequent
  measure: Percent
  key: adapt/{row}/{column}
  columns:
    accuracy: { label: Accuracy }
  rows:
    source: { label: Source, published: [55.77] }
    bn-adapt: { label: BN statistics, published: [60.68] }
    tent: { label: Tent, published: [56.18] }
    tent-ods: { label: Tent + ODS, published: [66.03] }
    tent-ods-knn: { label: Tent + ODS with our default kernel }
    note: { label: NOTE, published: [77.18] }
    note-ods: { label: NOTE + ODS, published: [80.67] }
checks:
  - { row: tent-ods, columns: accuracy, above: tent }
  - { row: note-ods, columns: accuracy, above: [note, bn-adapt, source] }
  - { row: tent-ods-knn, columns: accuracy, above: tent }
cause: >-
  The paper's dense kernel pulls each batch towards one class, and the predictions collapse onto a
  few. A model that is less sure than the paper's probably resists that less. With the
  nearest-neighbour kernel, which is our default, ODS does improve Tent. Batch statistics do harm
  on this stream, so no method reaches the unadapted model.

default:
  uses: resnet18-32
  steps:
    adapt:
      kind: adapt
      inputs:
        model: step:resnet18-32/model
        data: { from: input:cifar10-test, sample: 1000 }
      params: &params
        stream: { order: { name: label-shift, ratio: 10 }, corruptions: standard }
        methods:
          - bn-adapt
          - tent
          - { name: ods, as: tent-ods, kernel: rbf }
          - { name: ods, as: tent-ods-knn }
          - note
          - { name: ods, as: note-ods, kernel: rbf, host: note }
  differences:
    - Each of the 15 corruptions has about 190 images, not 1,900, and Shiftwork computes them.
    - The paper trains its ResNet-18 from scratch. NOTE's layers are put in after training, not before.

full:
  steps:
    classifier:
      kind: train
      inputs: { data: input:cifar10 }
      params:
        architecture: { name: resnet18, stem: small }
        epochs: 200
        batchSize: 128
        optimizer: { name: sgd, lr: 0.1, momentum: 0.9, weightDecay: 5e-4 }
        augment: crop-flip
    adapt:
      kind: adapt
      inputs: { model: step:classifier/model, data: input:cifar10-test }
      params: *params
  differences:
    - Shiftwork computes the corruptions, which are not CIFAR-10-C's to the pixel.
    - The classifier has a usual recipe of training. NOTE's layers are put in after it, not before.
