# Runs train.py once. The worker's Python needs mlflow.
kind: command
name: fit-a-line
inputs: { code: . }
params:
  command: [python, train.py]
  args: { lr: 0.5 }
