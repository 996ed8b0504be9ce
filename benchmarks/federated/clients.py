"""Repeats the built-in sample of Fashion-MNIST to fill the clients. Usage: SAMPLE FOLDER CLIENTS ROWS"""

import sys

import numpy as np

sample, folder = np.load(sys.argv[1]), sys.argv[2]
clients = np.arange(int(sys.argv[3])).repeat(int(sys.argv[4]))
rows = np.random.default_rng(0).permutation(len(clients)) % len(sample["labels"])
images, labels = sample["images"][rows], sample["labels"][rows]

np.savez(f"{folder}/clients.npz", images=images, labels=labels, clients=clients)
np.save(f"{folder}/images.npy", images)
np.save(f"{folder}/labels.npy", labels)
