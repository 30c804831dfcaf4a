"""Has coverage trace the imports of our modules, and no others.

`.ci/run` has every measured process import this, just after coverage starts. Tracing the imports of
SciPy and numba measures nothing, and costs a third of the time of a short command. A module of ours
runs only once in a process, so it is traced even if an `unmeasured` test is the first to need it.
"""

import importlib._bootstrap as machinery
import sys
import threading
from types import ModuleType

_OURS = {"stream", "online", "offline_replay", "spikewave", "tests"}
_TRACERS = {threading.get_ident(): sys.gettrace()}
_find_and_load = machinery._find_and_load


def _load(name: str, importer: object) -> ModuleType:
    if name in sys.modules:
        return _find_and_load(name, importer)
    before, is_ours = sys.gettrace(), name.partition(".")[0] in _OURS
    sys.settrace(_TRACERS.get(threading.get_ident(), before) if is_ours else None)
    try:
        return _find_and_load(name, importer)
    finally:
        sys.settrace(before)


machinery._find_and_load = _load
