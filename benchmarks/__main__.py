"""Run the speed benchmarks, or one of them with its own options, with LSL kept on loopback."""

import sys

from benchmarks.processes import machine
from tests.isolation import run_isolated

SPEED = (
    "chunks",
    "cost",
    "network",
    "loop",
    "rack",
    "phase",
    "monitor",
    "replay",
    "review",
    "study",
    "growth",
    "start",
    "methods",
)

print(machine(), flush=True)
for name, *options in [sys.argv[1:]] if sys.argv[1:] else [[name] for name in SPEED]:
    print(f"\n## {name}\n", flush=True)
    if status := run_isolated(["-m", f"benchmarks.{name}", *options]).returncode:
        sys.exit(status)
