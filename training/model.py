"""An `Architecture` in PyTorch."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from spbatch.core.tiles import Array
from spbatch.schemes.adaptive.networks.layers import Architecture, Layer

_ACTIVATIONS = {"none": lambda x: x, "relu": torch.relu_, "abs": torch.abs}
# Where the processor lacks bfloat16, it is many times slower than float32.
_PRECISION = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32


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
        self.peaks: Array | None = None
        """Once set, the largest size that each input and layer has taken since."""

    def forward(self, *inputs: Array | Tensor) -> Tensor:
        """From (batch, row, column, channel) to (batch, channel, row, column)."""
        nodes = [torch.as_tensor(array).to(_PRECISION).permute(0, 3, 1, 2) for array in inputs]
        named = dict(zip(self.architecture.inputs, nodes, strict=True))
        with torch.autocast("cpu", torch.bfloat16, enabled=torch.bfloat16 == _PRECISION):
            for layer, convolve in zip(self.architecture.layers, self.convolutions, strict=True):
                result = _ACTIVATIONS[layer.activation](convolve(named[layer.source]))
                if layer.times:
                    result = result * named[layer.times]
                named[layer.name] = result + named[layer.plus] if layer.plus else result
                nodes.append(named[layer.name])
        if self.peaks is not None:
            self.peaks = np.maximum(self.peaks, [node.abs().max().item() for node in nodes])
        side = 2 if self.architecture.spreads else 1
        return nn.functional.pixel_shuffle(named["result"], side).float()

    def exported(self) -> dict[str, Array]:
        """Each layer's weights, as (row, column, channel, filter), its biases, and the peaks."""
        arrays = {"peaks": self.peaks}
        layers = zip(self.architecture.layers, self.convolutions, strict=True)
        for index, (layer, convolution) in enumerate(layers):
            axes = (2, 3, 0, 1) if layer.resample == "up" else (2, 3, 1, 0)
            arrays[f"{index}.weights"] = convolution.weight.detach().permute(axes).numpy()
            arrays[f"{index}.biases"] = convolution.bias.detach().numpy()
        return {key: np.ascontiguousarray(array, np.float16) for key, array in arrays.items()}


def stacked(items: Iterable[Iterable[Array]]) -> list[Array]:
    """A batch of each field of the items."""
    return [np.array(field) for field in zip(*items, strict=True)]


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
