# Learns to tell tops from other clothes on four classes, and ranks five classes that it has never
# seen. Compare explor/aupr20, the precision of the top picks, with vote/aupr20 and erm/aupr20.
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
  labeller: { trees: 20 }
  width: 128
  steps: 1000
