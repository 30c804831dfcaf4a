"""The monitor's process. It yields the processor to the run, and ends when the run does."""

import logging
import os
import signal
import socket
import sys
import threading
import webbrowser
from typing import Any


def serve(
    listener: socket.socket, url: str, is_public: bool, browse: bool, inbox: Any, replies: Any
) -> None:
    """Serve until the run closes `inbox`."""
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: None)
    logging.disable(logging.ERROR)
    # Standard output may hold the event log, and a browser would keep the run's pipes open.
    for handle in (1, 2) if browse else (1,):
        os.dup2(os.open(os.devnull, os.O_WRONLY), handle)
    if sys.platform == "linux" and os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR):
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # That was meant for the run.
    if browse:
        for handle in (listener.fileno(), inbox.fileno(), replies.fileno()) * (os.name == "posix"):
            os.set_inheritable(handle, False)
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)
    from online.monitor.server import run_server

    run_server(listener, url, is_public, inbox, replies)
