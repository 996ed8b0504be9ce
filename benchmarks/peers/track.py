"""Logs metrics to $MLFLOW_TRACKING_URI, and writes down when it began and its own processor time.

Usage: track.py batches|calls COUNT FILE
"""

import json
import os
import sys
import time
from pathlib import Path

import mlflow
import requests

BATCH = 1000
way, count, file = sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])


def prepare_calls(_run):
    def send():
        for step in range(count):
            mlflow.log_metric("loss", 1 / (step + 1), step=step)

    return send


def prepare_batches(run):
    """In plain HTTP, since MLflow's client takes longer to encode a batch than a server to store it."""

    def body(first):
        steps = range(first, first + BATCH)
        points = [{"key": "loss", "value": 1 / (s + 1), "step": s, "timestamp": s} for s in steps]
        return json.dumps({"run_id": run.info.run_id, "metrics": points})

    bodies = [body(first) for first in range(0, count, BATCH)]
    route = f"{mlflow.get_tracking_uri()}/api/2.0/mlflow/runs/log-batch"
    session = requests.Session()
    session.headers["content-type"] = "application/json"
    session.headers["authorization"] = f"Bearer {os.environ.get('MLFLOW_TRACKING_TOKEN')}"

    def send():
        for batch in bodies:
            session.post(route, data=batch).raise_for_status()

    return send


send = {"calls": prepare_calls, "batches": prepare_batches}[way](mlflow.start_run())
began, spent = time.time(), time.process_time()
send()
file.write_text(json.dumps({"began": began, "ownSeconds": time.process_time() - spent}))
# Python's own clean-up would count as the server's time.
os._exit(0)
