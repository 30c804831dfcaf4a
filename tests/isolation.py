"""Running LSL on loopback only."""

import functools
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

CONFIG = Path(__file__).with_name("lsl_api.cfg")
INSIDE = "SPIKEWAVE_TEST_ISOLATED"


@functools.cache
def _unshare():
    """LSL outlets listen on every interface, so settings alone do not confine them."""
    for command in (["unshare", "-n"], ["unshare", "-rn"]):
        try:
            if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
                return command
        except OSError:
            break
    return None


def run_isolated(arguments, **options):
    """Run Python with the loopback settings, in a network namespace if the system has them."""
    assert CONFIG.is_file(), "without its settings, LSL would search the whole network"
    environment = os.environ | {INSIDE: "1", "LSLAPICFG": str(CONFIG)}
    launcher = [*_unshare(), sys.executable, __file__] if _unshare() else [sys.executable]
    return subprocess.run([*launcher, *arguments], env=environment, **options)


def _bring_loopback_up():
    import fcntl

    set_flags, up = 0x8914, 0x1
    with socket.socket() as handle:
        fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up))


if __name__ == "__main__":
    _bring_loopback_up()
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
