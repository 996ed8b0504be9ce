"""PyTorch's side of purification.ts: the DDCM loop alone, once it is warm."""

import json
import sys
import time

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch.nn import functional as F

settings = json.loads(sys.argv[1])
torch.set_num_threads(1)
torch.set_grad_enabled(False)
torch.manual_seed(0)
layout = torch.channels_last if settings["layout"] == "channels-last" else torch.contiguous_format

# What the modules of a convolutional denoiser call, by the operator that they export.
CALLS = {
    "Conv": lambda a, *x: F.conv2d(*x, stride=a["strides"], padding=a["pads"][:2]),
    "ConvTranspose": lambda a, *x: F.conv_transpose2d(*x, stride=a["strides"], padding=a["pads"][:2]),
    "LayerNormalization": lambda a, x, scale, shift: F.layer_norm(x, scale.shape, scale, shift),
    "Gemm": lambda a, *x: F.linear(*x),
    "Gather": lambda a, table, rows: F.embedding(rows, table),
    "SiLU": lambda a, x: F.silu(x),
    "Add": lambda a, x, y: x + y,
    "Concat": lambda a, *x: torch.cat(x, a["axis"]),
    "Unsqueeze": lambda a, x, axes: x.unsqueeze(int(axes)),
}


def to_tensor(stored):
    return torch.from_numpy(numpy_helper.to_array(stored).copy())


def load(path):
    """An ONNX file as the PyTorch calls that it came from. Sigmoid and Mul become SiLU again."""
    graph = onnx.load(path).graph
    values = {each.name: to_tensor(each) for each in graph.initializer}
    gates, calls = set(), []
    for node in graph.node:
        attributes = {each.name: helper.get_attribute_value(each) for each in node.attribute}
        if node.op_type == "Constant":
            values[node.output[0]] = to_tensor(attributes["value"])
        elif node.op_type == "Sigmoid":
            gates.add(node.output[0])
        elif node.op_type == "Mul" and node.input[1] in gates:
            calls.append((CALLS["SiLU"], attributes, [node.input[0]], node.output[0]))
        else:
            calls.append((CALLS[node.op_type], attributes, list(node.input), node.output[0]))
        if node.op_type.startswith("Conv"):
            values[node.input[1]] = values[node.input[1]].contiguous(memory_format=layout)
    last_reads = {name: index for index, call in enumerate(calls) for name in call[2]}

    def forward(*inputs):
        known = {**values, **{port.name: value for port, value in zip(graph.input, inputs)}}
        for index, (call, attributes, reads, name) in enumerate(calls):
            known[name] = call(attributes, *(known[read] for read in reads))
            for read in set(reads):
                if last_reads[read] == index:
                    del known[read]
        return known[graph.output[0].name]

    return forward


denoiser = load(settings["denoiser"])
rows, size = settings["batchSize"], settings["codebookSize"]
images = torch.from_numpy(np.load(settings["data"])["images"][:rows] / 255).float().view(rows, 1, 28, 28)
kept = [1.0] + torch.cumprod(1 - torch.linspace(1e-4, 0.02, 1000).double(), 0).tolist()


def purify(steps):
    times = [round(1000 * index / steps) for index in range(steps, -1, -1)]
    reference, x = 2 * images - 1, torch.randn_like(images)
    for now, then in zip(times, times[1:]):
        noise = denoiser(x.contiguous(memory_format=layout), torch.full((rows,), now - 1))
        clean = ((x - (1 - kept[now]) ** 0.5 * noise) / kept[now] ** 0.5).clamp(-1, 1)
        if then == 0:
            return (clean + 1) / 2
        beta, shrinking = 1 - kept[now] / kept[then], (1 - kept[then]) / (1 - kept[now])
        codebook = torch.randn(size, 28 * 28)
        chosen = codebook[((reference - clean).flatten(1) @ codebook.T).argmax(1)].view_as(images)
        mean = kept[then] ** 0.5 * beta / (1 - kept[now]) * clean + (1 - beta) ** 0.5 * shrinking * x
        x = mean + (beta * shrinking) ** 0.5 * chosen


purify(2)
started = time.perf_counter()
purified = purify(settings["steps"])
seconds = time.perf_counter() - started
psnr = -10 * (purified - images).square().flatten(1).mean(1).log10().mean()
print(json.dumps({"seconds": seconds, "psnr": psnr.item()}))
