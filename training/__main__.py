"""Make the data, train the network, and write its weights. docs/training.md explains it."""

import argparse
import functools
import os
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from online.detectors.swd.network.weights import (
    MOST_DILATION,
    MOST_LAYERS,
    MOST_WIDTH,
    load_weights,
    save_weights,
)
from online.dsp.jit import Floats
from spikewave.cli.options import count, names
from stream.errors import InputError, notices_once
from stream.output import check_output
from training import recordings
from training.examples import Examples, simulated
from training.truth import ABORTIVE

_EXAMPLES_PER_TASK, _TASKS_PER_SHARE = 16, 25


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    add = parser.add_argument
    add_files = functools.partial(add, nargs="+", type=Path, default=[], metavar="FILE")
    add_files("--healthy", help="recordings without discharges")
    add_files("--labelled", help="recordings with their discharges in NAME.labels.csv or a review")
    add("--channels", type=names, metavar="A,B", help="the channels to use (default: all EEG)")
    add("--out", type=Path, required=True, metavar="NAME.npz", help="where the weights go")
    add("--start-from", metavar="WEIGHTS", help="adapt these weights, such as swd-1")
    add("--seed", type=int, default=0, help="of all random choices (default: %(default)s)")
    add("--examples", type=count, default=12_000, help="simulated minutes (default: %(default)s)")
    add("--rounds", type=count, default=24_000, help="batches to train on (default: %(default)s)")
    add("--width", type=count, default=24, help="features in each layer (default: %(default)s)")
    add(
        "--dilations",
        type=lambda text: [count(each) for each in names(text)],
        default="1,2,4,1,8",
        help="for each layer, the steps between its taps (default: %(default)s)",
    )
    return parser


def _check(options: argparse.Namespace) -> None:
    check_output(options.out, [".npz"])
    if options.out.exists():
        raise InputError(f"{options.out} exists, and runs may rest on it. Choose another name.")
    layers = options.dilations
    if options.width > MOST_WIDTH or len(layers) > MOST_LAYERS or max(layers) > MOST_DILATION:
        raise InputError(
            f"The network is too large. Give at most {MOST_LAYERS} layers, a width of "
            f"{MOST_WIDTH} and dilations of {MOST_DILATION}."
        )
    if options.seed < 0:
        raise InputError("The seed is negative. Give a whole number from 0.")


def _task(seed: int, sources: Sequence[Floats], number: int) -> Examples:
    return simulated((seed, number), sources, _EXAMPLES_PER_TASK)


def simulate(seed: int, sources: Sequence[Floats], n_examples: int) -> Examples:
    """Make examples on all cores. They are the same however many cores there are."""
    numbers = range(-(-n_examples // _EXAMPLES_PER_TASK))
    task = functools.partial(_task, seed, sources)
    with ProcessPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
        return Examples.joined(list(pool.map(task, numbers, chunksize=_TASKS_PER_SHARE)))


def _read(options: argparse.Namespace) -> tuple[list[Floats], Examples | None]:
    """Return the backgrounds, and the labelled examples if there are any."""
    sources, chosen = [], options.channels
    for path in (*options.healthy, *options.labelled):
        sources += recordings.backgrounds(path, chosen, labelled=path in options.labelled)
    if not sources:
        raise InputError(
            f"Training needs {recordings.LEAST_BACKGROUND_S:g} s of unbroken signal without "
            "discharges, and better an hour. Give recordings with --healthy or --labelled."
        )
    if not options.labelled:
        return sources, None
    labelled = Examples.joined([recordings.labelled_examples(p, chosen) for p in options.labelled])
    if not (labelled.truth > ABORTIVE).any():
        raise InputError("The labels mark no discharge in their recordings. Label them as swd.")
    return sources, labelled


def train(options: argparse.Namespace) -> None:
    """Do all that the options ask for."""
    began = time.monotonic()

    def say(text: str) -> None:
        print(f"{(time.monotonic() - began) / 60:5.1f} min  {text}", flush=True)

    _check(options)
    start = load_weights(options.start_from) if options.start_from else None
    with notices_once():
        sources, labelled = _read(options)
    try:
        from training import model
    except ModuleNotFoundError:
        raise InputError('Training needs PyTorch. Run: pip install ".[training]"') from None
    say(f"Simulating {options.examples} examples in {len(sources)} stretches of real signal.")
    examples = simulate(options.seed, sources, options.examples)
    say(f"Training for {options.rounds} rounds.")
    network = model.new_network(options.seed, options.width, options.dilations, start)
    rng = np.random.default_rng(options.seed)
    model.fit(
        network, examples, labelled, options.rounds, rng, lambda n, loss: say(f"{n}: {loss:.4f}")
    )
    save_weights(options.out, options.out.stem, _about(options), network.arrays())
    say(f'Wrote {options.out}. Use it with weights = "{options.out}" under [swd].')


def _about(options: argparse.Namespace) -> str:
    used = {
        "healthy": [path.name for path in options.healthy],
        "labelled": [path.name for path in options.labelled],
        "start": options.start_from and Path(options.start_from).name,
        **{name: getattr(options, name) for name in ("seed", "examples", "rounds")},
    }
    return "; ".join(f"{name}: {value}" for name, value in used.items())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        train(_parser().parse_args(arguments))
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
