"""Fit the settings to your own labels, and test the fit."""

import argparse
from pathlib import Path

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, notice
from spikewave.cli.options import add_labels, add_reading, add_settings, not_negative
from spikewave.cli.outputs import claimed, inputs_of

EXAMPLE = "tune rat7.edf rat8.edf --out ours.toml"
_SIGN = "by spikewave tune"


def _swept(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like threshold=0.3,0.5,0.7") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a labelled recording")
    add_labels(parser, several=True)
    parser.add_argument("--out", required=True, metavar="FILE.toml", help="where the settings go")
    parser.add_argument(
        "--plot", metavar="FILE.png", help="where the curve goes (default: beside them)"
    )
    parser.add_argument(
        "--for",
        dest="goal",
        choices=("triggering", "counting"),
        default="triggering",
        help="the earliest correct onsets (the default), or the truest count of discharges",
    )
    parser.add_argument(
        "--max-false-per-hour",
        type=not_negative,
        default=5.0,
        metavar="N",
        help="for triggering: the false onsets that you accept (default: %(default)g)",
    )
    parser.add_argument(
        "--sweep",
        type=_swept,
        action="append",
        metavar="NAME=A,B",
        help="values of a [swd] setting to try, in place of the default sweep; may be repeated",
    )
    add_settings(parser)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    config = config_from(options)
    spikewave.check_output(options.out, [".toml"], inputs_of(options), _SIGN)
    _check_rig_is_kept(Path(options.out), config.settings)
    plot = options.plot or Path(options.out).with_suffix(".png")
    if options.plot or spikewave.has_extra("matplotlib", "plot", "No curve is drawn"):
        spikewave.check_figure(plot)
    else:
        plot = None
    with claimed(options, options.out, plot):
        _tune(options, config, plot)


def _check_rig_is_kept(out: Path, settings: "spikewave.Settings") -> None:
    """A tuned file that has since been given limits or animals must not fall back to defaults."""
    if out.is_file() and out.stat().st_size:
        earlier = spikewave.load_settings(out)
        seeded = (
            each.changed(trigger={"seed": each.trigger.seed or 0}) for each in (earlier, settings)
        )
        if len({(each.trigger, len(each.animals)) for each in seeded}) > 1:
            raise spikewave.InputError(
                f"{out} has trigger settings or animals of its own, so it is not overwritten. "
                "To keep those, give it as --config, with another --out."
            )


def _tune(
    options: argparse.Namespace, config: "spikewave.RunConfig", plot: str | Path | None
) -> None:
    from msgspec.structs import replace

    from spikewave.cli.progress import progress_bar

    settings, limit = config.settings, options.max_false_per_hour
    recordings = list(
        zip(
            options.files,
            spikewave.read_labels_for(options.files, config, options.labels),
            strict=True,
        )
    )
    with compiling_announced():
        spikewave.load_kernels(settings, triggers=False)
    with progress_bar("Sweeping") as progress:
        tuning = spikewave.tune(
            recordings,
            settings,
            goal=options.goal,
            sweep=dict(options.sweep) if options.sweep else None,
            max_false_per_hour=limit,
            targets=options.target,
            calibration=config.calibration(),
            progress=progress,
            **config.reading,
        )
    aim = "counting" if options.goal == "counting" else f"at most {limit:g} false onsets per hour"
    comment = f"{'Chosen' if tuning.improves else 'Left unchanged'} {_SIGN}, for {aim}."
    spikewave.save_settings(tuning.recommended, options.out, comment)
    if plot:
        spikewave.plot_tuning(tuning, limit, plot)

    columns = [
        replace(tuning.starting, name="Starting settings"),
        replace(tuning.held_out, name=f"Held out, by {tuning.held_out_by}"),
        replace(tuning.fitted, name="Fitted (flatters)"),
    ]
    print("\n".join(spikewave.ScoreReport(columns).table()))
    before, after = vars(tuning.candidates[0][0].swd), vars(tuning.settings.swd)
    changes = [f"{name} = {value:g}" for name, value in after.items() if value != before[name]]
    kept = "defaults" if settings.swd == spikewave.SwdSettings() else "starting settings"
    verdict = (
        "That does better on held-out data. Expect the held-out figures on new data."
        if tuning.improves
        else f"Tuning does no better on held-out data, so keep the {kept}."
    )
    print(
        f"\nHeld out: each of {tuning.folds} parts, under the settings that the others chose.\n"
        f"The best of {len(tuning.candidates)} for {options.goal}: "
        f"{', '.join(changes) or 'no change'}.\n{verdict}\n"
        f"Wrote {options.out}, with {'those settings' if tuning.improves else f'the {kept}'}"
        f"{f', and {plot}' if plot else ''}. Use it with --config {options.out}"
    )
    rate = (tuning.fitted if tuning.improves else tuning.starting).false_onsets_per_hour
    if options.goal == "triggering" and rate and rate.value > limit:
        notice(f"These settings exceed {limit:g} false onsets per hour in your recordings.")
