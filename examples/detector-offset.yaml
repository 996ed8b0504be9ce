# Made-up logits of a detector that ranks a new generator's images well, but calls nearly all of them
# real. An offset moves its threshold. Compare before/accuracy with after/accuracy, and with
# label-free/accuracy, whose offset is fitted without labels.
kind: calibrate
name: detector-offset
inputs:
  data: &logits { from: ./detector-logits.csv, part: train, classes: [real, fake] }
  test: { <<: *logits, part: test }
params:
  method: supervised
  baselines: [label-free]
