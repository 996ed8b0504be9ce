# Population-based training of train.py, which resumes from its checkpoint.pt in each generation.
# The output "schedules" has the learning rates that led to each survivor.
kind: sweep
name: digits-population
params:
  job:
    kind: command
    inputs: { code: . }
    params:
      command: [python, train.py]
      args: { epochs: 12 }
  space:
    params.args.lr: { min: 1e-4, max: 1, log: true }
  search: { name: pbt, population: 4, generations: 3, budget: params.args.epochs }
  objective: { metric: val/accuracy }
