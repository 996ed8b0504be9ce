"""Fits a line by gradient descent, and logs to MLflow. It knows nothing of Shiftwork."""

import argparse
import random

import mlflow

parser = argparse.ArgumentParser()
parser.add_argument("--lr", type=float, default=0.1)
parser.add_argument("--epochs", type=int, default=20)
options = parser.parse_args()

random.seed(0)
inputs = [random.uniform(-1, 1) for _ in range(200)]
rows = [(x, 3 * x - 1) for x in inputs]

mlflow.set_experiment("line")
with mlflow.start_run():
    mlflow.log_params(vars(options))
    mlflow.set_tag("model", "linear")
    slope = offset = 0.0
    for epoch in range(options.epochs):
        errors = [(x, slope * x + offset - y) for x, y in rows]
        slope -= options.lr * 2 * sum(x * error for x, error in errors) / len(rows)
        offset -= options.lr * 2 * sum(error for _, error in errors) / len(rows)
        loss = sum((slope * x + offset - y) ** 2 for x, y in rows) / len(rows)
        mlflow.log_metric("loss", loss, step=epoch)
    mlflow.log_dict({"slope": slope, "offset": offset}, "line.json")
