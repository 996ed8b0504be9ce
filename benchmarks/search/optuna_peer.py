"""Runs Optuna's default TPE on a function that the caller evaluates.

It prints each point as a line of JSON, and reads the function's value from the next line of input.
"""

import json
import sys

import optuna

bounds, trials, seeds = json.loads(sys.argv[1])
optuna.logging.set_verbosity(optuna.logging.ERROR)


def objective(trial):
    point = [trial.suggest_float(f"x{axis}", *ends) for axis, ends in enumerate(bounds)]
    print(json.dumps(point), flush=True)
    return float(input())


for seed in seeds:
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective, trials)
