"""Prints the seconds that Ray Tune takes for trials that each run `sleep 1`, without Ray's start."""

import subprocess
import sys
import time

import ray
from ray import tune

trials, slots = map(int, sys.argv[1:])


def trial(config):
    subprocess.run(["sleep", "1"], check=True)
    return {"point": config["point"]}


ray.init(num_cpus=slots, include_dashboard=False, log_to_driver=False)
start = time.perf_counter()
results = tune.Tuner(
    trial,
    param_space={"point": tune.grid_search(list(range(trials)))},
    # By default each trial gets a new Python process, which is far slower.
    tune_config=tune.TuneConfig(reuse_actors=True),
    run_config=tune.RunConfig(verbose=0),
).fit()
assert len(results) == trials and results.num_errors == 0
print(time.perf_counter() - start)
