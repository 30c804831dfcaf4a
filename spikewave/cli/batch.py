"""Analyse all the recordings of a study, and compare its conditions."""

import argparse

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import (
    add_offline,
    add_reading,
    add_review,
    add_settings,
    add_target,
    count,
    positive,
)

EXAMPLE = "batch manifest.csv --out results --reference saline"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a folder, or a manifest with the columns file,animal,group,condition,dose_time",
    )
    add("--out", required=True, metavar="DIR", help="where the results go; the same one resumes")
    add("--jobs", type=count, metavar="N", help="use N processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster at tcp://HOST:PORT")
    add("--lights", metavar="ON-OFF", help="when the lights are on, as 07:00-19:00")
    add(
        "--bin",
        type=positive,
        default=60.0,
        metavar="MINUTES",
        help="the width of a bin (default: %(default)g)",
    )
    add("--reference", metavar="CONDITION", help="give the other conditions as percentages of this")
    add_review(parser, named=False)
    add_target(parser)
    add_offline(parser)
    add_reading(parser)
    add_settings(parser)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import file_counter

    try:
        with compiling_announced(), file_counter() as progress:
            study = spikewave.batch(
                options.source,
                options.out,
                config_from(options),
                jobs=options.jobs,
                scheduler=options.scheduler,
                targets=options.target,
                progress=progress,
                lights=options.lights,
                bin_minutes=options.bin,
                reference=options.reference,
                review=options.review,
            )
    except KeyboardInterrupt:
        say("Stopped. The same command goes on from here.")
        raise
    names = [
        "group",
        *["condition"] * any(row["condition"] for row in study.means),
        "detector",
        "kind",
    ]
    rates = ("per_usable_hour_mean", "discharge_s_per_usable_hour_mean")
    rows = [
        (
            *(row[name] or "all" for name in names),
            str(row["animals"]),
            *("-" if row[name] is None else f"{row[name]:.1f}" for name in rates),
        )
        for row in study.means
    ]
    headings = (*map(str.title, names), "Animals", "Per usable hour", "In discharge (s per hour)")
    say("\n".join(spikewave.format_table([headings, *rows])))
    kept = f" Kept from an earlier run: {study.reused}." * bool(study.reused)
    lost = f" Left out, and listed in problems.csv: {len(study.problems)}." * bool(study.problems)
    say(f"Wrote the results to {options.out}.{kept}{lost}")
