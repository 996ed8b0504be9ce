"""pytorch-ood's detectors, under Shiftwork's labels, for a network that is given in two parts."""

import torch
from pytorch_ood import detector
from torch import nn


def scorers(body, linear, reference, labels, *, k, dimensions):
    """Functions from images to scores that are higher for familiar rows. `body` gives the last map."""
    pool = nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Flatten())
    encoder, head = nn.Sequential(body, pool), nn.Sequential(pool, linear)
    model = nn.Sequential(encoder, linear).eval()
    # The papers shape the pooled features, so those are passed off as a map of one pixel.
    pooled = nn.Sequential(body, nn.AdaptiveAvgPool2d(1))
    with torch.no_grad():
        features = torch.cat([encoder(batch) for batch in reference.split(100)])
    pixels = features[:, :, None, None]
    weight, bias = linear.weight, linear.bias
    detectors = {
        "msp": detector.MaxSoftmax(model),
        "max-logit": detector.MaxLogit(model),
        "energy": detector.EnergyBased(model),
        "odin": detector.ODIN(model, eps=0.0014, temperature=1000),
        "mahalanobis": detector.Mahalanobis(encoder).fit_features(features, labels),
        "knn": detector.KNN(encoder, k=k).fit_features(features, labels),
        "react": detector.ReAct(pooled, head, percentile=0.9).fit_feature_maps(pixels, labels),
        "ash": detector.ASH(pooled, head, "ash-s", percentile=0.9),
        "ash-b": detector.ASH(pooled, head, "ash-b", percentile=0.9),
        "ash-p": detector.ASH(pooled, head, "ash-p", percentile=0.9),
        "scale": detector.SCALE(pooled, head, percentile=0.9),
        "vim": detector.ViM(encoder, dimensions, weight, bias).fit_features(features, labels),
        "gradnorm": detector.GradNorm(model, lambda name: name == "1.weight"),
        "fdbd": detector.fDBD(encoder, linear).fit_features(features),
        "rankfeat": detector.RankFeat(body, head),
    }
    # It halves a squared distance under the summed scatter, and averages GradNorm's loss.
    factors = {"mahalanobis": 2 * len(reference), "gradnorm": linear.out_features}

    def scorer(name):
        @torch.no_grad()
        def score(images):
            scores = torch.cat([detectors[name](batch) for batch in images.split(100)])
            return -factors.get(name, 1) * scores.double()

        return score

    return {name: scorer(name) for name in detectors}
