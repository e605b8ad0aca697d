"""Our convolutions beside PyTorch and ONNX Runtime, each running the same network on one thread."""

from __future__ import annotations

import io
import warnings
from functools import partial
from unittest import mock

import numpy as np
import onnxruntime
import torch

from benchmarks.harness import best_seconds, print_table
from spbatch.schemes.adaptive.networks.architectures import DETECTOR, GREY, REFINER, RESTORER
from spbatch.schemes.adaptive.networks.layers import Architecture
from spbatch.schemes.adaptive.networks.runtime import trained, trained_weights
from training.model import Model

SIDE = 512


def shipped(architecture: Architecture) -> Model:
    model, arrays = Model(architecture).requires_grad_(False), trained_weights(architecture)
    for index, layer in enumerate(architecture.layers):
        axes = (2, 3, 0, 1) if layer.resample == "up" else (3, 2, 0, 1)
        convolution = model.convolutions[index]
        convolution.weight.copy_(torch.from_numpy(arrays[f"{index}.weights"]).permute(axes))
        convolution.bias.copy_(torch.from_numpy(arrays[f"{index}.biases"]))
    return model.eval()


def session_of(model: Model, inputs: list[torch.Tensor]) -> onnxruntime.InferenceSession:
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch("training.model._PRECISION", torch.float32),
    ):
        names = list(model.architecture.inputs)
        torch.onnx.export(
            model, tuple(inputs), file := io.BytesIO(), input_names=names, dynamo=False
        )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(file.getvalue(), options, ["CPUExecutionProvider"])


def row(architecture: Architecture) -> list[str]:
    rng, model = np.random.default_rng(0), shipped(architecture)
    inputs = {
        name: rng.uniform(-0.2, 0.2, (1, SIDE, SIDE, channels)).astype("f4")
        for name, channels in architecture.inputs.items()
    }
    tensors = [torch.from_numpy(array) for array in inputs.values()]
    runs = (
        partial(
            trained(architecture).run,
            (SIDE, SIDE),
            lambda rows: [a[0, rows] for a in inputs.values()],
        ),
        partial(model, *tensors),
        partial(session_of(model, tensors).run, None, inputs),
    )
    expected = runs[2]()[0][0]
    assert np.abs(runs[0]() - expected).mean() < 0.02 * np.abs(expected).mean()
    # They take turns, so that a busy spell slows them alike.
    ours, *peers = np.min([[best_seconds(run, 1) for run in runs] for _ in range(2)], axis=0)
    return [
        architecture.name,
        f"{1e3 * ours:.0f}",
        *(f"{1e3 * s:.0f} ({s / ours:.1f}x)" for s in peers),
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    header = f"{SIDE} x {SIDE}", "spbatch, ms", "PyTorch, ms", "ONNX Runtime, ms"
    print_table(header, map(row, (DETECTOR, RESTORER, GREY.mender, REFINER)))
