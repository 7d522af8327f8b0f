"""Ctrl-C and SIGTERM end a command promptly, and leave no scratch files."""

import os
import signal
import socket
import sys
import threading
from contextlib import suppress

from sosmix._files import remove_scratch

_PATIENCE = 0.4
"""Seconds."""
_CLEAR_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


def end_on_signals() -> None:
    """Python handles a signal only between calls, and one call to LAPACK can take seconds. So a thread watches too."""
    (receiver, sender), handled = socket.socketpair(), threading.Event()
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]

    def handle(number: int, _: object) -> None:
        handled.set()
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def watch() -> None:
        while (number := receiver.recv(1)[0]) not in numbers or handled.wait(_PATIENCE):
            handled.clear()
        with suppress(OSError):
            remove_scratch()
            os.write(2, _CLEAR_LINE_AND_SHOW_CURSOR * sys.stderr.isatty() + b"error: Interrupted.\n")
        os._exit(128 + number)

    for number in numbers:
        signal.signal(number, handle)
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    threading.Thread(target=watch, daemon=True).start()
