import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spbatch.schemes.adaptive.networks.architectures import (
    COLOUR,
    DETECTOR,
    GREY,
    JUDGE,
    LOOKER,
    REFINER,
    RESTORER,
    RETOUCHERS,
)
from spbatch.schemes.adaptive.networks.runtime import Network, trained, trained_weights

each_network = pytest.mark.parametrize(
    "architecture", [DETECTOR, RESTORER, REFINER, *GREY[:2], *COLOUR[:2]], ids=lambda a: a.name
)


def convolved(source, weights, layer):
    height, width, _ = source.shape
    if layer.resample == "up":
        return np.einsum("yxc,ijcf->yixjf", source, weights).reshape(2 * height, 2 * width, -1)
    padded = np.pad(source, [(layer.padding,) * 2] * 2 + [(0, 0)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, (layer.size,) * 2, axis=(0, 1))
    stride = 2 if layer.resample == "down" else 1
    return np.tensordot(windows[::stride, ::stride], weights, ([3, 4, 2], [0, 1, 2]))


def oracle(architecture, inputs):
    """The last layer in float64, and the weights with the peaks that these inputs reach."""
    named, arrays = (
        dict(zip(architecture.inputs, inputs, strict=True)),
        trained_weights(architecture),
    )
    peaks = [abs(array).max() for array in inputs]
    for index, layer in enumerate(architecture.layers):
        weights, biases = (
            arrays[f"{index}.{part}"].astype(float) for part in ("weights", "biases")
        )
        sums = convolved(named[layer.source], weights, layer) + biases
        activated = {"none": sums, "relu": np.maximum(sums, 0), "abs": np.abs(sums)}
        result = activated[layer.activation] * named.get(layer.times, 1) + named.get(layer.plus, 0)
        named[layer.name] = result
        peaks.append(abs(result).max())
    return result, arrays | {"peaks": np.array(peaks)}


def random_inputs(architecture, shape):
    rng = np.random.default_rng(0)
    return [rng.uniform(-1, 1, (*shape, n)).astype("f4") for n in architecture.inputs.values()]


def run(network, inputs):
    return network.run(inputs[0].shape[:2], lambda rows: [array[rows] for array in inputs])


@each_network
@pytest.mark.parametrize("shape", [(4, 4), (8, 52), (100, 12), (44, 64)])
def test_the_kernel_computes_the_network_as_written(architecture, shape):
    inputs = random_inputs(architecture, shape)
    last, arrays = oracle(architecture, inputs)
    cells = last.reshape(*last.shape[:2], -1, 2, 2)
    expected = np.einsum("yxpij->pyixj", cells).reshape(-1, *shape)
    found = run(Network(architecture, arrays), inputs)
    np.testing.assert_allclose(found, expected, atol=0.01 * abs(expected).max())


@pytest.mark.parametrize(("architecture", "side"), [(LOOKER, 32), (JUDGE, 1)])
def test_each_patch_is_pooled_by_itself(architecture, side):
    (patch,) = random_inputs(architecture, (side, side))
    last, arrays = oracle(architecture, [patch])
    network, expected = Network(architecture, arrays), last.sum(axis=(0, 1))
    first, _, third = network.pooled(np.array([patch, -patch, patch]))
    np.testing.assert_allclose(first * network.unit, expected, atol=0.01 * abs(expected).max())
    np.testing.assert_array_equal(third, first)


@pytest.mark.parametrize("architecture", RETOUCHERS.values(), ids=lambda a: a.name)
def test_each_row_is_computed_by_itself(architecture):
    inputs = random_inputs(architecture, (1, 333))
    last, arrays = oracle(architecture, inputs)
    network = Network(architecture, arrays)
    found = network.each([array[0] for array in inputs])
    np.testing.assert_allclose(found, last[0].T, atol=0.01 * abs(last).max())
    np.testing.assert_array_equal(network.each([a[0, 170:173] for a in inputs]), found[:, 170:173])


def test_no_sum_overflows_on_the_worst_input():
    arrays = trained_weights(JUDGE)
    worst = np.sign(arrays["0.weights"][..., 0]).astype("f4")
    last, arrays = oracle(JUDGE, [worst])
    arrays["peaks"][0] /= 2  # so that every input is the largest integer
    network = Network(JUDGE, arrays)
    found = network.pooled(worst[None])[0] * network.unit
    np.testing.assert_allclose(found, last[0, 0], atol=0.01 * abs(last).max())


@each_network
def test_a_pixel_has_the_same_bits_wherever_it_lies_if_its_reach_is_given(architecture):
    inputs, reach = random_inputs(architecture, (96, 108)), architecture.reach
    network = trained(architecture)
    part = run(network, [array[4:-8, 12:-4] for array in inputs])
    inside = np.s_[:, reach:-reach, reach:-reach]
    assert part[inside].size
    np.testing.assert_array_equal(part[inside], run(network, inputs)[:, 4:-8, 12:-4][inside])


def fingerprint():
    result = run(trained(GREY.mender), random_inputs(GREY.mender, (24, 44)))
    return hashlib.sha256(result.tobytes()).hexdigest()


@pytest.mark.parametrize("features", ["", "+sse2", "+sse2,+avx,+avx2,+fma"])
def test_other_processors_give_the_same_bits(features):
    from spbatch.kernels.simd import FEATURES

    if not set(filter(None, features.split(","))) <= set(FEATURES):
        pytest.skip(f"this processor lacks {features}")
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-c", f"import {__name__} as test; print(test.fingerprint())"]
    printed = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[4])
    assert printed.decode().strip() == fingerprint()
