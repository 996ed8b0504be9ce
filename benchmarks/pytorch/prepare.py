"""Writes what both sides work on: each model as ONNX, and random labelled images."""

import sys
from pathlib import Path

import numpy as np
import torch
from models import MODELS, build

folder = Path(sys.argv[1])
clients = np.arange(int(sys.argv[2])).repeat(int(sys.argv[3]))

for name in MODELS:
    torch.onnx.export(
        build(name).eval(),
        torch.zeros(2, 3, 32, 32),
        folder / f"{name}.onnx",
        input_names=["images"],
        dynamic_axes={"images": {0: "batch"}},
        do_constant_folding=False,
        dynamo=False,
    )

random = np.random.default_rng(0)
images = random.integers(256, size=(len(clients), 32, 32, 3), dtype=np.uint8)
labels = random.integers(10, size=len(images))
np.savez(folder / "data.npz", images=images, labels=labels, clients=clients)
(images.transpose(0, 3, 1, 2) / 255).astype(np.float32).tofile(folder / "images.f32")
labels.astype(np.int64).tofile(folder / "labels.i64")
