name: EXPLOR
paper:
  title: 'EXPLOR: Extrapolatory Pseudo-Label Matching for OOD Uncertainty-Based Rejection'
  url: https://arxiv.org/abs/2406.01825
family: Calibration
claim: On shifted data, EXPLOR's top picks are more precise than a plain network's and its own labellers'.
table:
  source: Table 1, on hERG with XGBoost
  measure: Percent, with the paper's areas by trapezoids
  key: fit/{row}/{column}
  columns:
    aupr20Trapezoids: { label: AUPRC up to a recall of 0.2 }
    auprTrapezoids: { label: AUPRC }
    auroc: { label: AUROC }
  rows:
    erm: { label: Plain network, published: [85.56, 68.77, 73.58] }
    vote: { label: Labellers' vote, published: [94.44, 72.19, 74.74] }
    explor: { label: EXPLOR, published: [94.67, 73.26, 75.97] }
checks:
  - { row: explor, columns: [aupr20Trapezoids, auprTrapezoids], above: [erm, vote] }
cause: >-
  The top picks of all three are nearly perfect on these images, which leaves little to gain. The
  paper's own lead over the labellers is 0.2 to 1.1 points, which three seeds cannot resolve.

inputs:
  molecules:
    description: The training molecules of the authors' dataset1, as fingerprints.
    from: https://raw.githubusercontent.com/quyunniii/EXPLOR-Extrapolatory-Pseudo-Label-Matching-for-OOD-Uncertainty-Based-Rejection/bfd024ab111433f53e4591818def9594933b949d/dataset1/train.csv
  other-scaffolds:
    description: Its molecules of other scaffolds.
    from: https://raw.githubusercontent.com/quyunniii/EXPLOR-Extrapolatory-Pseudo-Label-Matching-for-OOD-Uncertainty-Based-Rejection/bfd024ab111433f53e4591818def9594933b949d/dataset1/val_ood.csv

default:
  steps:
    fit:
      kind: train.explor
      inputs:
        data: { from: input:fashion, where: { class: [0, 2, 3, 5] }, sample: 1000 }
        candidates: { from: input:fashion-test, where: { class: [1, 4, 6, 7, 8] } }
      params:
        positive: [0, 2, 4, 6]
        components: 64
        labellers: 128
        labeller: { trees: 20 }
        width: 128
        steps: 3000
  differences:
    - >-
      Fashion-MNIST's pixels stand in for molecules. It learns T-shirts and pullovers against
      dresses and sandals from 1,000 images, and ranks coats and shirts against trousers, sneakers
      and bags.
    - >-
      There are 128 labellers of 20 trees, not 1,024 of 40, and 64 directions, not 128. The network
      has a width of 128, not 512, and takes 3,000 steps, not 10,000.

full:
  seeds: [0, 1, 2, 3, 4]
  steps:
    fit:
      kind: train.explor
      inputs:
        data: { from: input:molecules, columns: { ignore: [SMILES] } }
        candidates:
          from: input:other-scaffolds
          columns: { ignore: [SMILES, domain_id, ood_dist] }
      params: { standardize: false, width: 512 }
  differences:
    - The authors do not say which of the paper's sets their dataset1 is. It is taken to be hERG.
