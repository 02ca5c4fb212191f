"""Makes SIGTERM and SIGHUP unwind a program as Ctrl-C does, so that its clean-up runs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# SIGHUP is POSIX only, and SIGBREAK is Windows only.
ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)
]


def _interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def ending_signals(action: Callable[[], None] = _interrupt) -> Iterator[None]:
    """Signals that the program already handles, or ignores as under nohup, are left alone."""
    on_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in ENDING_SIGNALS if on_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, lambda *_: action())
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
