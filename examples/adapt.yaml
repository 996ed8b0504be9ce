# Trains a small network, and compares ways to adapt it on a stream in which the corruption and the
# most frequent class both change.
kind: pipeline
params:
  steps:
    fit:
      kind: train
      inputs:
        data: { from: builtin:fashion-mnist-sample, range: [0, 3000] }
      params: { architecture: shallow-cnn, epochs: 2 }
    compare:
      kind: adapt
      inputs:
        model: step:fit/model
        data: { from: builtin:fashion-mnist-sample, range: [3000, 6000] }
      params:
        stream:
          order: { name: label-shift, ratio: 5 }
          corruptions: [{ name: gaussian_noise, strength: 3 }, fog, contrast]
        methods:
          - bn-adapt
          - tent
          - come
          - ods
          - program
          - asr
          - bdn
          - unitta
          # Wrappers nest: ASR resets ETA, which minimises COME's loss under ODS's class weights.
          - name: asr
            as: all-four
            host: { name: ods, host: { name: come, host: eta } }
