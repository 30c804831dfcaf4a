"""The network in PyTorch, and the loop that fits it."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from online.detectors.swd.network.inputs import N_INPUTS
from online.detectors.swd.network.weights import TAPS, Weights
from online.dsp.jit import Singles
from training.examples import STEPS, Examples
from training.truth import UNKNOWN, targets_and_weights

BATCH, CLIP_STEPS = 32, 200
LEARNING_RATE = 0.002
_LEAD_IN_STEPS = 15
"""A clip's first steps lack their past, and do not count."""
_LAB_CLIPS = 8
"""Of a batch, if there are labelled recordings. The simulated rest keeps the network general."""


class Network(nn.Module):
    """A layer over each step's inputs, residual causal convolutions, and two outputs."""

    def __init__(self, width: int, dilations: Sequence[int]) -> None:
        super().__init__()
        self.dilations = tuple(dilations)
        self.first = nn.Linear(N_INPUTS, width)
        # In two dimensions, with the features last, convolutions are fastest on a processor.
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, (1, TAPS), dilation=(1, each)) for each in dilations
        )
        self.last = nn.Linear(width, 2)
        nn.init.constant_(self.last.bias, -3.0)

    def forward(self, inputs: Tensor) -> Tensor:
        """Turn clips x steps x inputs into clips x steps x outputs."""
        awake = inputs.any(dim=2)[:, None, None]
        features = torch.relu(self.first(inputs))[:, None].permute(0, 3, 1, 2)
        for layer, dilation in zip(self.layers, self.dilations, strict=True):
            past = functional.pad(features * awake, ((TAPS - 1) * dilation, 0))
            features = features + torch.relu(layer(past))
        return self.last(features.permute(0, 2, 3, 1)[:, 0])

    def arrays(self) -> dict[str, NDArray[np.generic]]:
        """Return the arrays of a weights file."""
        tensors = {
            "first_weights": self.first.weight,
            "first_bias": self.first.bias,
            "layer_weights": torch.stack(
                [each.weight[:, :, 0].flip(2).permute(0, 2, 1) for each in self.layers]
            ),
            "layer_bias": torch.stack([each.bias for each in self.layers]),
            "last_weights": self.last.weight,
            "last_bias": self.last.bias,
        }
        arrays = {name: each.detach().contiguous().numpy() for name, each in tensors.items()}
        return arrays | {"dilations": np.array(self.dilations)}


def new_network(seed: int, width: int, dilations: Sequence[int], start: Weights | None) -> Network:
    """Return a random network of this size, or else one with the size and weights of `start`."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # More are no faster at this size, and would change the result.
    if start is None:
        return Network(width, dilations)
    network = Network(len(start.first_bias), start.dilations.tolist())
    arrays = {
        "first.weight": start.first_weights,
        "first.bias": start.first_bias,
        "last.weight": start.last_weights,
        "last.bias": start.last_bias,
    }
    for index, (weights, bias) in enumerate(
        zip(start.layer_weights, start.layer_bias, strict=True)
    ):
        arrays[f"layers.{index}.weight"] = weights.transpose(0, 2, 1)[:, :, None, ::-1]
        arrays[f"layers.{index}.bias"] = bias
    network.load_state_dict({name: torch.from_numpy(each.copy()) for name, each in arrays.items()})
    return network


def fit(
    network: Network,
    simulated: Examples,
    labelled: Examples | None,
    rounds: int,
    rng: Generator,
    report: Callable[[int, float], None],
) -> None:
    """Train for so many batches. `report` gets the count so far, and the mean loss since."""
    matrices = [network.first.weight, *(each.weight for each in network.layers)]
    others = [each for each in network.parameters() if not any(each is m for m in matrices)]
    adam = torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0)
    momenta, losses = [torch.zeros_like(each) for each in matrices], []
    for done in range(rounds):
        rate = LEARNING_RATE * min((done + 1) / 100, 1, 1.4 * (1 - done / rounds))
        clips = [_clips(rng, simulated, BATCH - _LAB_CLIPS * bool(labelled))]
        if labelled:
            clips.append(_clips(rng, labelled, _LAB_CLIPS))
        error = loss(network, Examples.joined(clips))
        network.zero_grad()
        error.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        adam.param_groups[0]["lr"] = rate
        adam.step()
        for matrix, momentum in zip(matrices, momenta, strict=True):
            _muon_step(matrix, momentum, rate)
        losses.append(error.item())
        if (done + 1) % 2000 == 0:
            report(done + 1, float(np.mean(losses[-2000:])))


def loss(network: Network, examples: Examples) -> Tensor:
    """Return the mean weighted cross-entropy."""
    inputs: Singles = examples.inputs.astype(np.float32)
    targets, weights = targets_and_weights(inputs, examples.truth)
    return functional.binary_cross_entropy_with_logits(
        network(torch.from_numpy(inputs)),
        torch.from_numpy(targets).float(),
        torch.from_numpy(weights),
    )


def _clips(rng: Generator, examples: Examples, count: int) -> Examples:
    """Draw clips. Those that would begin before their example are the starts of a run."""
    rows = rng.integers(len(examples.truth), size=count)[:, None]
    firsts = np.maximum(0, rng.integers(-CLIP_STEPS // 3, STEPS - CLIP_STEPS + 1, count))
    steps = firsts[:, None] + np.arange(CLIP_STEPS)
    truth = examples.truth[rows, steps]
    truth[:, :_LEAD_IN_STEPS] = UNKNOWN
    return Examples(examples.inputs[rows, steps], truth)


@torch.no_grad()
def _muon_step(matrix: Tensor, momentum: Tensor, rate: float) -> None:
    """Step along the orthogonal part of the momentum, which fits this network better than Adam.

    PyTorch's own Muon takes no convolutions, and works in a precision that processors do slowly.
    """
    assert matrix.grad is not None
    momentum.lerp_(matrix.grad, 0.05)
    left, _, right = torch.linalg.svd(matrix.grad.lerp(momentum, 0.95).flatten(1), False)
    size = 0.2 * max(len(left), right.shape[1]) ** 0.5
    matrix.mul_(1 - 0.02 * rate).sub_((left @ right).view_as(matrix), alpha=rate * size)
