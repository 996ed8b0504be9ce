"""Prepares the CaRot and T-QPM experiments: python small-clip.py

It reads Fashion-MNIST's four IDX files from the folder "data" beside it, and writes there:
  varied.npz                                the first 20,000 images, with random noise, blur and shifts
  vision.onnx, text.onnx, tokenizer.json    a small CLIP that has learned from such images
  names.json, captions.json                 the classes, and each test image's class as a caption
"""

import gzip
import json
import os

import numpy as np
import torch
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors
from torch.nn import functional as F
from torchvision.transforms.functional import gaussian_blur
from transformers import CLIPConfig, CLIPModel

os.chdir(os.path.join(os.path.dirname(os.path.abspath(__file__)), "data"))
torch.manual_seed(0)
torch.set_num_threads(1)

NAMES = ["t-shirt", "trouser", "pullover", "dress", "coat", "sandal", "shirt", "sneaker", "bag", "ankle boot"]
TEMPLATE = "This is a photo of a {}"
CONTEXT, ROWS, EPOCHS, BATCH = 12, 20_000, 5, 100


def read(name, header):
    with gzip.open(name) as file:
        return torch.tensor(np.frombuffer(file.read()[header:], np.uint8))


def write_json(name, value):
    with open(name, "w") as file:
        json.dump(value, file)


def vary(images):
    """One shift, blur and noise level for all the images that are given."""
    shifted = images.roll(torch.randint(-2, 3, [2]).tolist(), [2, 3])
    blurred = gaussian_blur(shifted, 5, 0.1 + 1.1 * torch.rand(1).item())
    return (blurred + 0.25 * torch.rand(1) * torch.randn_like(blurred)).clamp(0, 1)


x = read("train-images-idx3-ubyte.gz", 16).view(-1, 1, 28, 28)[:ROWS] / 255
y = read("train-labels-idx1-ubyte.gz", 8)[:ROWS].long()
varied = torch.cat([vary(part) for part in x.split(10)])
np.savez("varied.npz", images=(255 * varied).to(torch.uint8), labels=y)
write_json("names.json", NAMES)
write_json("captions.json", [f"a {NAMES[label]}" for label in read("t10k-labels-idx1-ubyte.gz", 8)])

sentences = [template.format(name) for template in [TEMPLATE, "a {}"] for name in NAMES]
words = ["<unknown>", *sorted(set(" ".join(sentences).lower().split())), "<start>", "<end>"]
START, END = len(words) - 2, len(words) - 1
tokenizer = Tokenizer(models.BPE({word: index for index, word in enumerate(words)}, [], ignore_merges=True))
tokenizer.normalizer = normalizers.Lowercase()
tokenizer.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
tokenizer.post_processor = processors.RobertaProcessing(("<end>", END), ("<start>", START))
tokenizer.enable_truncation(CONTEXT)
tokenizer.save("tokenizer.json")
tokenizer.enable_padding(length=CONTEXT)
ids = torch.tensor([one.ids for one in tokenizer.encode_batch(sentences)])

clip = CLIPModel(CLIPConfig(
    text_config=dict(
        hidden_size=32, intermediate_size=64, num_hidden_layers=1, num_attention_heads=2, vocab_size=len(words),
        max_position_embeddings=CONTEXT, bos_token_id=START, eos_token_id=END,
    ),
    vision_config=dict(
        hidden_size=64, intermediate_size=128, num_hidden_layers=2, num_attention_heads=4,
        image_size=28, patch_size=7, num_channels=1,
    ),
    projection_dim=32, attn_implementation="eager",
))


class Half(torch.nn.Module):
    def __init__(self, tower, projection):
        super().__init__()
        self.tower, self.projection = tower, projection

    def forward(self, inputs):
        return self.projection(self.tower(inputs).pooler_output)


vision, text = Half(clip.vision_model, clip.visual_projection), Half(clip.text_model, clip.text_projection)
optimizer = torch.optim.AdamW(clip.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=EPOCHS * ROWS // BATCH)
for _ in range(EPOCHS):
    for rows in torch.randperm(ROWS).split(BATCH):
        texts = F.normalize(text(ids))[y[rows] + len(NAMES) * torch.randint(2, [BATCH])]
        similarities = 20 * F.normalize(vision(vary(x[rows]))) @ texts.T
        pairs = torch.arange(BATCH)
        optimizer.zero_grad()
        (F.cross_entropy(similarities, pairs) + F.cross_entropy(similarities.T, pairs)).backward()
        optimizer.step()
        schedule.step()

for half, inputs, name in [(vision, x[:3], "vision"), (text, ids[:3], "text")]:
    torch.onnx.export(
        half.eval(), (inputs,), f"{name}.onnx", dynamo=False, input_names=["inputs"],
        dynamic_axes={"inputs": {0: "rows"}}, opset_version=17,
    )
