"""PyTorch's side of atp.ts: learns ATP's rates, tests them, and prints what it found."""

import json
import resource
import sys
import time

import numpy as np
import torch
from models import LAYOUTS, build
from torch import nn
from torch.func import functional_call
from torch.nn import functional as F

settings = json.loads(sys.argv[1])
torch.set_num_threads(settings["threads"])
start = time.perf_counter()

model = build("resnet20", settings["layout"]).eval()
trained = dict(model.named_parameters())
modules = {name: tensor for name, tensor in model.state_dict().items() if tensor.is_floating_point()}
norms = {name: layer for name, layer in model.named_modules() if isinstance(layer, nn.BatchNorm2d)}
roots = torch.tensor([tensor.numel() ** 0.5 for tensor in modules.values()])

data = np.load(f"{settings['folder']}/data.npz")
images = torch.from_numpy(data["images"]).permute(0, 3, 1, 2) / 255
images = images.contiguous(memory_format=LAYOUTS[settings["layout"]])
labels, clients = torch.from_numpy(data["labels"]), torch.from_numpy(data["clients"])


def batches_of(client):
    return (clients == client).nonzero().flatten().split(settings["batchSize"])


def direction(rows):
    pulls = {}

    def recorder(name):
        def record(layer, inputs):
            batch, mean, variance = inputs[0].detach(), layer.running_mean, layer.running_var
            # Far faster than var_mean over these axes.
            current = torch.batch_norm_update_stats(batch, None, None, 0.0)
            count = batch.numel() / len(mean)
            pulls[f"{name}.running_mean"] = current[0] - mean
            pulls[f"{name}.running_var"] = current[1] * count / (count - 1) - variance

        return record

    hooks = [layer.register_forward_pre_hook(recorder(name)) for name, layer in norms.items()]
    log_shares = F.log_softmax(model(images[rows]), 1)
    for hook in hooks:
        hook.remove()
    negative_entropy = (log_shares.exp() * log_shares).sum(1).mean()
    return pulls | dict(zip(trained, torch.autograd.grad(negative_entropy, list(trained.values()))))


cache = {}


def source_direction(rows):
    if not settings["cached"]:
        return direction(rows)
    if int(rows[0]) not in cache:
        cache[int(rows[0])] = direction(rows)
    return cache[int(rows[0])]


def adapt(rates, directions):
    weights = {}
    for (name, tensor), rate in zip(modules.items(), rates.tolist()):
        moved = tensor.add(directions[name], alpha=rate)
        weights[name] = moved.relu_() if name.endswith("running_var") else moved
    return weights


def refine(rates, rows):
    directions = source_direction(rows)
    weights = adapt(rates, directions)
    sources = [weights[name].requires_grad_() for name in trained]
    loss = F.cross_entropy(functional_call(model, weights, images[rows]), labels[rows])
    slopes = dict(zip(trained, torch.autograd.grad(loss, sources)))
    with torch.no_grad():
        # Autograd has no gradient for running statistics. It follows from those of scale and shift.
        for name, layer in norms.items():
            scale, spread = weights[f"{name}.weight"], weights[f"{name}.running_var"] + layer.eps
            slopes[f"{name}.running_mean"] = -scale / spread.sqrt() * slopes[f"{name}.bias"]
            slopes[f"{name}.running_var"] = -scale / (2 * spread) * slopes[f"{name}.weight"]
        products = torch.stack([(directions[name] * slopes[name]).sum() for name in modules])
    return rates - settings["lr"] * products / roots


def refine_on(client, rates):
    for rows in batches_of(client):
        rates = refine(rates, rows)
    return rates


@torch.no_grad()
def hits(weights, rows):
    return int((functional_call(model, weights, images[rows]).argmax(1) == labels[rows]).sum())


rates = torch.zeros(len(modules))
for cohort in settings["cohorts"]:
    rates = torch.stack([refine_on(client, rates) for client in cohort]).mean(0)

correct = {"source": 0, "atp-batch": 0, "atp-online": 0}
for client in settings["targets"]:
    history = {name: torch.zeros_like(tensor) for name, tensor in modules.items()}
    for seen, rows in enumerate(batches_of(client)):
        directions = direction(rows)
        history = {name: mean.lerp(directions[name], 1 / (seen + 1)) for name, mean in history.items()}
        correct["source"] += hits(modules, rows)
        correct["atp-batch"] += hits(adapt(rates, directions), rows)
        correct["atp-online"] += hits(adapt(rates, history), rows)

result = {
    "seconds": time.perf_counter() - start,
    "peakMebibytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    "rates": dict(zip(modules, rates.tolist())),
    "correct": correct,
}
print(json.dumps(result))
