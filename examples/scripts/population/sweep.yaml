# Population-based training of a script, which needs only python3.
# The output "schedules" has the learning rates that led to each survivor.
kind: sweep
name: population
params:
  job:
    kind: command
    inputs: { code: . }
    params:
      command: [python3, train.py]
      args: { epochs: 12 }
  space:
    params.args.lr: { min: 1e-3, max: 0.3, log: true }
  search: { name: pbt, population: 4, generations: 3, budget: params.args.epochs }
  objective: { metric: loss }
