"""Keeping a Ctrl-C that Python would drop.

An exception cannot leave a callback from C or a finalizer. LLVM ends each long call with such a callback, so that is
just where a Ctrl-C during compilation tends to be raised.
"""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

_DELAY = 0.05  # seconds, for the callback to end; if the next one drops it too, it is sent again


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Send a dropped Ctrl-C again."""
    if threading.current_thread() is not threading.main_thread():  # no other is interrupted
        yield
        return
    usual_hook = sys.unraisablehook
    timers = []

    def hook(dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            usual_hook(dropped)
            return
        timers.append(threading.Timer(_DELAY, _thread.interrupt_main))
        timers[-1].start()

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for timer in timers:
            timer.join()
