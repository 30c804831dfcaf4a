"""Real-time detection of spike-and-wave discharges in rodent EEG.

The names exported here are the public interface. Each loads on its first use, so that a program
pays only for what it needs.
"""

import functools
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spikewave._public import *  # noqa: F403


@functools.cache
def _modules() -> dict[str, str]:
    """Return each public name's module, from the imports of `_public`, without running them."""
    import ast

    statements = ast.parse(Path(__file__).with_name("_public.py").read_bytes()).body
    imports = (each for each in statements if isinstance(each, ast.ImportFrom))
    return {alias.name: each.module or "" for each in imports for alias in each.names}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("spikewave")
    if name == "__all__":
        return sorted(_modules())
    if not (name.startswith("_") or name == "cli") and name in _modules():
        globals()[name] = getattr(importlib.import_module(_modules()[name]), name)
        return globals()[name]
    raise AttributeError(f"module 'spikewave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_modules(), "__version__"]
