# The Cora table of the TRIBE paper, at its full size. docs/methods/tribe.md has the figures.
#
# It needs data/cora.npz beside it: Planetoid's Cora with its public split, as the arrays features,
# edges, labels, train_mask, val_mask and test_mask. Its classes must have 351, 217, 418, 818, 426,
# 298 and 180 nodes, in this order, since the label shift goes by their numbers.
kind: pipeline
name: tribe-cora
params:
  steps:
    structure:
      kind: graph.detect
      inputs: &cora { graph: ./data/cora.npz }
      params:
        shift: structure
        repeats: 3
        methods:
          - msp
          - energy
          - gnnsafe
          - nodesafe
          - { name: tribe, as: ib, variant: ib }
          - tribe
    feature:
      kind: graph.detect
      inputs: *cora
      params:
        shift: feature
        repeats: 3
        methods:
          - msp
          - energy
          - gnnsafe
          - nodesafe
          - { name: tribe, as: ib, variant: ib }
          - { name: tribe, lambda: 0.1 }
    label:
      kind: graph.detect
      inputs: *cora
      params:
        shift: label
        repeats: 3
        methods:
          - msp
          - energy
          - gnnsafe
          - nodesafe
          - { name: tribe, as: ib, variant: ib, dropout: 0, beta: 1e-4 }
          - { name: tribe, dropout: 0, beta: 1e-4 }

    # The slowest variants run once, from the weights and on the shift of the first repeat above.
    structure-once:
      kind: graph.detect
      inputs: *cora
      params:
        shift: structure
        methods:
          - { name: tribe, as: full, variant: full }
          - tribe-oe
          - { name: tribe-oe, as: weight-1, outlierWeight: 1 }
    feature-once:
      kind: graph.detect
      inputs: *cora
      params:
        shift: feature
        methods:
          - { name: tribe, as: full, variant: full, lambda: 0.1 }
    label-once:
      kind: graph.detect
      inputs: *cora
      params:
        shift: label
        methods:
          - { name: tribe, as: full, variant: full, dropout: 0, beta: 1e-4 }
