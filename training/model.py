"""An `Architecture` in PyTorch, and the optimiser that trains it."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor, nn

from spbatch.schemes.adaptive.layers import Architecture, Layer
from spbatch.tiles import Array

_ACTIVATIONS = {"none": lambda x: x, "relu": torch.relu, "abs": torch.abs}


class Model(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.convolutions = nn.ModuleList()
        channels = dict(architecture.inputs)
        for layer in architecture.layers:
            self.convolutions.append(_convolution(layer, channels[layer.source]))
            channels[layer.name] = layer.filters
        self.to(memory_format=torch.channels_last)

    def forward(self, *inputs: Array) -> Tensor:
        """From (batch, row, column, channel) arrays to a (batch, channel, row, column) tensor."""
        tensors = (torch.from_numpy(array).bfloat16().permute(0, 3, 1, 2) for array in inputs)
        named = dict(zip(self.architecture.inputs, tensors, strict=True))
        with torch.autocast("cpu", torch.bfloat16):
            for layer, convolve in zip(self.architecture.layers, self.convolutions, strict=True):
                result = _ACTIVATIONS[layer.activation](convolve(named[layer.source]))
                if layer.times:
                    result = result * named[layer.times]
                named[layer.name] = result + named[layer.plus] if layer.plus else result
        return nn.functional.pixel_shuffle(named["result"].float(), 2)

    def exported(self) -> dict[str, Array]:
        """Each layer's weights, as (row, column, channel, filter), and its biases."""
        arrays = {}
        layers = zip(self.architecture.layers, self.convolutions, strict=True)
        for index, (layer, convolution) in enumerate(layers):
            axes = (2, 3, 0, 1) if layer.resample == "up" else (2, 3, 1, 0)
            key = f"{self.architecture.name}.{index}"
            arrays[f"{key}.weights"] = convolution.weight.detach().permute(axes).numpy()
            arrays[f"{key}.biases"] = convolution.bias.detach().numpy()
        return {key: np.ascontiguousarray(array, np.float16) for key, array in arrays.items()}


def _convolution(layer: Layer, channels: int) -> nn.Module:
    if layer.resample == "up":
        convolution = nn.ConvTranspose2d(channels, layer.filters, 2, 2)
    else:
        stride = 2 if layer.resample == "down" else 1
        convolution = nn.Conv2d(channels, layer.filters, layer.size, stride, layer.padding)
    gain = 0.3 if layer.name == "result" else 0.5 if layer.times or layer.plus else 1.1
    nn.init.normal_(convolution.weight, std=gain / math.sqrt(channels * layer.size**2))
    nn.init.constant_(convolution.bias, 0.3 if layer.times else 0)
    return convolution


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for filters, and RMS-scaled momentum for biases.

    PyTorch's own Muon takes only matrices.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model.parameters(), {})

    @torch.no_grad()
    def descend(self, rate: float) -> None:
        parameters = self.param_groups[0]["params"]
        nn.utils.clip_grad_norm_(parameters, 1.0)
        for parameter in parameters:
            gradient, state = parameter.grad.reshape(len(parameter), -1), self.state[parameter]
            if not state:
                state.update(momentum=torch.zeros_like(gradient), power=gradient**2)
            momentum = state["momentum"].lerp_(gradient, 0.06)
            if parameter.ndim == 1:
                step = momentum / (state["power"].lerp_(gradient**2, 0.02).sqrt() + 1e-10)
            else:
                step = _orthogonalised(gradient.lerp(momentum, 0.94))
                parameter.mul_(1 - 0.03 * rate)
            parameter.sub_(step.view(parameter.shape), alpha=rate)
        self.zero_grad()


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Newton-Schulz iterations towards the nearest orthogonal matrix, scaled to an RMS of 0.2."""
    x = (matrix / (matrix.norm() + 1e-12)).bfloat16()
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.float() * (0.2 * math.sqrt(max(x.shape)))
