"""Importing a library that comes with an extra."""

import importlib.util
from typing import Any

from stream.errors import InputError, notice


def _missing(module: str, extra: str, purpose: str) -> InputError:
    return InputError(
        f"{purpose} needs {module.partition('.')[0]}, of the extra spikewave[{extra}]. "
        f'In a clone of spikewave, run: pip install ".[{extra}]"'
    )


def require(module: str, extra: str, purpose: str) -> Any:
    """Return a module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise _missing(module, extra, purpose) from None


def require_installed(module: str, extra: str, purpose: str) -> None:
    """Do as `require` for a module that only another process imports."""
    if not importlib.util.find_spec(module):
        raise _missing(module, extra, purpose)


def installed(module: str, extra: str, loss: str) -> bool:
    """Tell whether a module is there. If not, say what is lost, and how to install it."""
    if importlib.util.find_spec(module):
        return True
    notice(f'{loss}. For that, in a clone of spikewave, run: pip install ".[{extra}]"')
    return False
