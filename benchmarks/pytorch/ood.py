"""pytorch-ood's side of ood.ts: prints each detector's scores and metrics as JSON."""

import gzip
import json
import sys

import numpy as np
import onnx
import torch
from ood_detectors import scorers
from onnx import numpy_helper
from pytorch_ood.metrics import OODMetrics
from torch import nn
from torch.nn import functional as F

settings = json.loads(sys.argv[1])
torch.set_num_threads(1)


class Block(nn.Module):
    """A residual block whose shortcut has no weights, as in the first ResNets for CIFAR."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.stride, self.added = outputs // inputs, (outputs - inputs) // 2
        self.conv1 = nn.Conv2d(inputs, outputs, 3, self.stride, 1, bias=False)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.bn1, self.bn2 = nn.BatchNorm2d(outputs), nn.BatchNorm2d(outputs)

    def forward(self, maps):
        branch = self.bn2(self.conv2(self.bn1(self.conv1(maps)).relu()))
        shortcut = maps[:, :, :: self.stride, :: self.stride]
        return (branch + F.pad(shortcut, (0, 0, 0, 0, self.added, self.added))).relu()


class Body(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, 16, 3, 1, 1, bias=False), nn.BatchNorm2d(16)
        stage = lambda inputs, width: [Block(inputs, width), Block(width, width), Block(width, width)]
        self.layer1 = nn.Sequential(*stage(16, 16))
        self.layer2 = nn.Sequential(*stage(16, 32))
        self.layer3 = nn.Sequential(*stage(32, 64))

    def forward(self, images):
        mean, std = (torch.tensor(settings[key]).view(3, 1, 1) for key in ("mean", "std"))
        maps = self.bn1(self.conv1((images - mean) / std)).relu()
        return self.layer3(self.layer2(self.layer1(maps)))


def load_network(path):
    stored = onnx.load(path).graph.initializer
    weights = {each.name: torch.tensor(numpy_helper.to_array(each)) for each in stored}
    body, linear = Body(), nn.Linear(64, 10)
    linear.load_state_dict({name: weights.pop(f"linear.{name}") for name in ("weight", "bias")})
    body.load_state_dict(weights)
    return body.eval(), linear


def load_images(given):
    with gzip.open(given["from"]) as file:
        records = np.frombuffer(file.read(3073 * given["range"][1]), np.uint8).reshape(-1, 3073)
    return torch.tensor(records[:, 1:]).view(-1, 3, 32, 32) / 255, torch.tensor(records[:, 0]).long()


data, ood = (load_images(settings[name])[0] for name in ("data", "ood"))
is_ood = torch.arange(len(data) + len(ood)) >= len(data)
network, reference = load_network(settings["model"]), load_images(settings["reference"])
results = {}
for name, score in scorers(*network, *reference, **settings["options"]).items():
    scores = score(torch.cat([data, ood]))
    metrics = OODMetrics()
    metrics.update(-scores, -is_ood.long())
    results[name] = {"scores": scores.tolist(), "metrics": metrics.compute()}
print(json.dumps(results))
