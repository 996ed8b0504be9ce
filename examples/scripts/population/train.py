"""Fits a line by noisy SGD, whose best learning rate starts high and then falls."""

import argparse
import json
import os
import random
from pathlib import Path

parser = argparse.ArgumentParser()
parser.add_argument("--lr", type=float, required=True)
parser.add_argument("--epochs", type=int, required=True)
args = parser.parse_args()

TRUE_SLOPE = 3.0

# The checkpoint may be another member's. Take the state from it, but the rate from the arguments.
checkpoint = Path("checkpoint.json")
state = json.loads(checkpoint.read_text()) if checkpoint.exists() else {"slope": 0.0, "epoch": 0}
slope = state["slope"]

# --epochs counts from the start of training, and grows with each generation.
for epoch in range(state["epoch"], args.epochs):
    draws = random.Random(epoch)
    for _ in range(10):
        x = draws.gauss(0, 1)
        y = TRUE_SLOPE * x + draws.gauss(0, 1)
        slope -= args.lr * (slope * x - y) * x
    with open(os.environ["SHIFTWORK_METRICS"], "a") as metrics:
        print(json.dumps({"step": epoch, "loss": (slope - TRUE_SLOPE) ** 2}), file=metrics)
    checkpoint.write_text(json.dumps({"slope": slope, "epoch": epoch + 1}))
