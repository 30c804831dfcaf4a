"""Real-time detection of spike-and-wave discharges in rodent EEG.

The names exported here are the public interface. They load on first use, so that the command
line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spikewave._public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("spikewave")
    if name == "__all__" or not (name.startswith("_") or name == "cli"):
        public = importlib.import_module("spikewave._public")
        if name == "__all__" or name in public.__all__:
            globals()[name] = getattr(public, name)
            return globals()[name]
    raise AttributeError(f"module 'spikewave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
