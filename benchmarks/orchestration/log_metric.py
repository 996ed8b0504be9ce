"""Times single log_metric calls, and reports their rate as a metric."""

import time

import mlflow

CALLS = 2000

with mlflow.start_run():
    start = time.perf_counter()
    for step in range(CALLS):
        mlflow.log_metric("loss", 1 / (step + 1), step=step)
    mlflow.log_metric("rate", CALLS / (time.perf_counter() - start))
