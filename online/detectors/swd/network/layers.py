"""The network itself, one step at a time.

    features = relu(first_weights @ inputs + first_bias)
    features += relu(layer_weights @ [features now, one dilation ago, two ago] + layer_bias)
    outputs = last_weights @ features + last_bias

The second line is repeated for each layer. Arrays are fields of records, whose shapes are known
when a kernel is compiled; that makes these short loops half again as fast.
"""

from typing import Any

import numpy as np

from online.detectors.swd.network.inputs import N_INPUTS
from online.detectors.swd.network.weights import TAPS, Weights
from online.dsp.jit import Record, Records, inlined, new_records

NEVER = -99.0
"""The log-odds while the network rests."""
_ZERO = np.float32(0)


def new_network(weights: Weights) -> Records:
    """Return one record of weights, each with the feature that it adds to as the last axis."""
    arrays: dict[str, Any] = {
        "first_weights": weights.first_weights.T,
        "first_bias": weights.first_bias,
        "layer_weights": weights.layer_weights.transpose(0, 3, 2, 1),
        "layer_bias": weights.layer_bias,
        "last_weights": weights.last_weights,
        "last_bias": weights.last_bias,
        "dilations": weights.dilations,
    }
    network = new_records(1, [(name, each.dtype, each.shape) for name, each in arrays.items()])
    for name, each in arrays.items():
        network[name] = each
    return network


def state_fields(weights: Weights) -> list[Any]:
    """Return the fields of a channel's record. `past` has a ring of rows for each layer in turn."""
    width, rows = len(weights.first_bias), int(((TAPS - 1) * weights.dilations + 1).sum())
    return [
        ("features", "f4", (width,)),
        ("sums", "f4", (width,)),
        ("past", "f4", (rows, width)),
        ("newest_rows", "i8", (len(weights.dilations),)),
        ("outputs", "f4", (2,)),
        ("is_awake", "?"),
    ]


@inlined
def run_network(network: Record, channels: Records) -> None:
    """Turn the `inputs` of each channel that `is_awake` into its `outputs`.

    All channels take a layer in turn, since only one layer's weights fit the fastest cache.
    """
    for channel in channels:
        if channel.is_awake:
            _first_layer(network, channel)
    first_row = 0
    for layer in range(len(network.dilations)):
        for channel in channels:
            if channel.is_awake:
                _layer(network, layer, channel, first_row)
        first_row += (TAPS - 1) * network.dilations[layer] + 1
    for channel in channels:
        if channel.is_awake:
            _last_layer(network, channel)


@inlined
def _first_layer(network: Record, channel: Record) -> None:
    inputs, weights, sums = channel.inputs, network.first_weights, channel.sums
    for j in range(len(sums)):
        sums[j] = network.first_bias[j]
    # Three inputs a pass, like the three taps below: with one, the loop is not vectorised.
    for i in range(0, N_INPUTS, 3):
        a, b, c = inputs[i], inputs[i + 1], inputs[i + 2]
        for j in range(len(sums)):
            sums[j] += weights[i, j] * a + weights[i + 1, j] * b + weights[i + 2, j] * c
    for j in range(len(sums)):
        channel.features[j] = max(sums[j], _ZERO)


@inlined
def _layer(network: Record, layer: int, channel: Record, first_row: int) -> None:
    features, sums, past = channel.features, channel.sums, channel.past
    dilation, weights = network.dilations[layer], network.layer_weights[layer]
    rows = (TAPS - 1) * dilation + 1
    newest = channel.newest_rows[layer] = _wrapped(channel.newest_rows[layer] + 1, rows)
    earlier = past[first_row + _wrapped(newest + 1 + dilation, rows)]
    earliest = past[first_row + _wrapped(newest + 1, rows)]
    for j in range(len(sums)):
        past[first_row + newest, j] = features[j]
        sums[j] = network.layer_bias[layer, j]
    for i in range(len(sums)):
        a, b, c = features[i], earlier[i], earliest[i]
        for j in range(len(sums)):
            sums[j] += weights[i, 0, j] * a + weights[i, 1, j] * b + weights[i, 2, j] * c
    for j in range(len(sums)):
        features[j] += max(sums[j], _ZERO)


@inlined
def _last_layer(network: Record, channel: Record) -> None:
    for output in range(len(channel.outputs)):
        total = network.last_bias[output]
        for i in range(len(channel.features)):
            total += network.last_weights[output, i] * channel.features[i]
        channel.outputs[output] = total


@inlined
def rest_network(network: Record, channel: Record) -> None:
    """Pass over a step. Its features count as zero, as they do in training."""
    first_row = 0
    for layer in range(len(network.dilations)):
        rows = (TAPS - 1) * network.dilations[layer] + 1
        newest = channel.newest_rows[layer] = _wrapped(channel.newest_rows[layer] + 1, rows)
        for j in range(len(channel.features)):
            channel.past[first_row + newest, j] = 0
        first_row += rows
    channel.outputs[0] = channel.outputs[1] = NEVER


@inlined
def _wrapped(row: int, rows: int) -> int:
    return row - rows if row >= rows else row
