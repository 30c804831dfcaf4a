"""Importing a library that comes with an extra."""

import importlib
from typing import Any

from stream.errors import InputError


def require(module: str, extra: str, purpose: str) -> Any:
    """Return a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, of the extra spikewave[{extra}]. "
            f'In a clone of spikewave, run: pip install ".[{extra}]"'
        ) from None
