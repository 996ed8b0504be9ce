# Learns to tell tops from other clothes on four classes, and ranks five classes that it has never
# seen. Compare explor/auprc20, the precision of the top picks, with vote/auprc20 and erm/auprc20.
kind: train.explor
name: explor
inputs:
  data:
    from: builtin:fashion-mnist-sample
    where: { class: [T-shirt/top, Pullover, Sandal, Dress] }
    sample: 1000
  candidates:
    from: builtin:fashion-mnist-sample
    where: { class: [Shirt, Coat, Sneaker, Bag, Trouser] }
params:
  positive: [T-shirt/top, Pullover, Shirt, Coat]
  components: 64
  labellers: 32
  labeller: { rounds: 20 }
  width: 128
  steps: 1000
