"""Replay a whole study on all cores, to tables and a report."""

import argparse

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import add_offline, add_reading, add_settings, add_target, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a folder, or a manifest with the columns file,animal,group",
    )
    add("--out", required=True, metavar="DIR", help="where the results go; the same one resumes")
    add("--jobs", type=count, metavar="N", help="use N processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT")
    add_target(parser)
    add_offline(parser)
    add_reading(parser)
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import file_counter

    config = config_from(options)
    try:
        with compiling_announced(), file_counter() as progress:
            study = spikewave.batch(
                options.source,
                options.out,
                config.settings,
                jobs=options.jobs,
                scheduler=options.scheduler,
                calibration=config.calibration_file,
                baseline=config.baseline_file,
                offline=config.offline,
                targets=options.target,
                progress=progress,
                **config.reading,
            )
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        raise
    rows = [
        (
            row["group"] or "all",
            row["detector"],
            row["kind"],
            str(row["animals"]),
            f"{row['per_hour_mean']:.1f}",
            f"{row['discharge_s_per_hour_mean']:.1f} s",
        )
        for row in study.groups
    ]
    headings = ("Group", "Detector", "Kind", "Animals", "Per hour", "In discharge per hour")
    say("\n".join(spikewave.format_table([headings, *rows])))
    kept = f" Kept from an earlier run: {study.reused}." * bool(study.reused)
    lost = f" Left out, and listed in problems.csv: {len(study.problems)}." * bool(study.problems)
    say(f"Wrote the results to {options.out}.{kept}{lost}")
