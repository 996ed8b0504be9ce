"""FedAvg of the shallow CNN in Flower's simulation. Prints the last round's training accuracy."""

import json
import sys

import numpy as np
import torch
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import FedAvg
from flwr.simulation import run_simulation
from torch import nn

settings = json.loads(sys.argv[1])
client_app = ClientApp()
server_app = ServerApp()


def shallow_cnn():
    def block(inputs, outputs):
        return [nn.Conv2d(inputs, outputs, 3, bias=False), nn.BatchNorm2d(outputs), nn.ReLU()]

    features = [*block(1, 32), nn.MaxPool2d(2), *block(32, 64), nn.MaxPool2d(2), *block(64, 64)]
    head = [nn.Flatten(), nn.Linear(576, 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Linear(64, 10)]
    return nn.Sequential(*features, *head)


def rows_of(client):
    own = slice(client * settings["rows"], (client + 1) * settings["rows"])
    images = np.load(f"{settings['folder']}/images.npy", mmap_mode="r")[own]
    labels = np.load(f"{settings['folder']}/labels.npy", mmap_mode="r")[own]
    return torch.tensor(images).unsqueeze(1) / 255, torch.tensor(labels).long()


@client_app.train()
def train(message, context):
    images, labels = rows_of(int(context.node_config["partition-id"]))
    model = shallow_cnn()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    # PyTorch's faster layout on this model.
    model.to(memory_format=torch.channels_last)
    optimizer = torch.optim.SGD(model.parameters(), lr=settings["lr"])
    correct = 0
    for rows in torch.randperm(len(labels)).split(settings["batchSize"]):
        logits = model(images[rows])
        optimizer.zero_grad()
        nn.functional.cross_entropy(logits, labels[rows]).backward()
        optimizer.step()
        correct += int((logits.argmax(1) == labels[rows]).sum())
    metrics = MetricRecord({"accuracy": correct / len(labels), "num-examples": len(labels)})
    content = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics})
    return Message(content, reply_to=message)


@server_app.main()
def serve(grid, _context):
    strategy = FedAvg(
        fraction_train=settings["cohort"] / settings["clients"],
        fraction_evaluate=0,
        min_train_nodes=settings["cohort"],
        min_available_nodes=settings["clients"],
    )
    result = strategy.start(grid, ArrayRecord(shallow_cnn().state_dict()), settings["rounds"])
    print(result.train_metrics_clientapp[settings["rounds"]]["accuracy"])


run_simulation(
    server_app,
    client_app,
    num_supernodes=settings["clients"],
    backend_config={
        "client_resources": {"num_cpus": 1, "num_gpus": 0},
        "init_args": {"num_cpus": settings["slots"], "log_to_driver": False},
    },
)
