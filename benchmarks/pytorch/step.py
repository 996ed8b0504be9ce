"""PyTorch's side of steps.ts. It takes as many steps as each line of its input says."""

import json
import sys
import time

import torch
from models import LAYOUTS, build
from torch.nn import functional as F

settings = json.loads(sys.argv[1])
torch.set_num_threads(settings["threads"])
model = build(settings["model"], settings["layout"])
rows, folder = settings["batchSize"], settings["folder"]
images = torch.from_file(f"{folder}/images.f32", size=rows * 3072, dtype=torch.float32)
images = images.view(rows, 3, 32, 32).clone(memory_format=LAYOUTS[settings["layout"]])
labels = torch.from_file(f"{folder}/labels.i64", size=rows, dtype=torch.int64)


def training():
    optimizer = torch.optim.SGD(model.parameters(), lr=0.001, momentum=0.9)

    def step():
        optimizer.zero_grad()
        loss = F.cross_entropy(model(images), labels)
        loss.backward()
        optimizer.step()
        return loss.item()

    return step


def attack():
    model.eval().requires_grad_(False)
    current = images.clone()

    def step():
        nonlocal current
        loss = F.cross_entropy(model(current.requires_grad_()), labels)
        (slope,) = torch.autograd.grad(loss, current)
        moved = current.detach() + 2 / 255 * slope.sign()
        current = moved.clamp(images - 8 / 255, images + 8 / 255).clamp(0, 1)
        return loss.item()

    return step


step = {"training": training, "pgd": attack}[settings["work"]]()
for line in sys.stdin:
    start, cpu_start = time.perf_counter(), time.process_time()
    losses = [step() for _ in range(int(line))]
    times = {"seconds": time.perf_counter() - start, "cpuSeconds": time.process_time() - cpu_start}
    print(json.dumps({**times, "losses": losses}), flush=True)
