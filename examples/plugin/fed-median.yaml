# shiftwork run examples/plugin/fed-median.yaml --plugin examples/plugin/fed-median.js
kind: lab.fed-median
inputs:
  data: { from: builtin:fashion-mnist-sample, split: [0, 0.8] }
  validation: { from: builtin:fashion-mnist-sample, split: [0.8, 1] }
params:
  architecture: { name: mlp, hidden: 32 }
  optimizer: { lr: 0.02 }
  partition: { name: iid, clients: 7 }
  broken: 2
  rounds: 5
