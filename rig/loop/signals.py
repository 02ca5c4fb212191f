"""Makes SIGTERM, SIGHUP and the endings of Windows unwind a program as Ctrl-C does, and lets its clean-up finish."""

import _thread
import functools
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rig.loop.windows import call_before_the_end

# SIGHUP is POSIX only, and SIGBREAK is Windows only.
ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK") if hasattr(signal, name)
]
SECOND_THOUGHT_S = 1.0
LAST_WORDS_S = 4.5  # Windows allows 5


_stops: list[Callable[[], None]] = []


@contextmanager
def stopped_by_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Have ending signals call `stop` meanwhile. That runs in the signal handler, so it must not block."""
    _watch_for_the_end()
    _stops.append(stop)
    try:
        yield
    finally:
        _stops.remove(stop)


def stop_every_rig() -> None:
    for stop in tuple(_stops):
        stop()


def _last_words() -> None:
    """Stop every rig, and wait for the program to exit. Windows ends the process when this returns."""
    stop_every_rig()
    # This does nothing unless the program handles that signal.
    _thread.interrupt_main(getattr(signal, "SIGBREAK", signal.SIGTERM))
    time.sleep(LAST_WORDS_S)


@functools.cache
def _watch_for_the_end() -> None:
    call_before_the_end(_last_words)


def _interrupt() -> None:
    stop_every_rig()  # first, as the unwinding may block on a terminal that is paused
    raise KeyboardInterrupt


@contextmanager
def ending_signals(action: Callable[[], None] = _interrupt) -> Iterator[None]:
    """Have ending signals call `action`, except those that the program handles, or ignores as under nohup."""
    _watch_for_the_end()
    on_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in ENDING_SIGNALS if on_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, lambda *_: action())
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


class _PatientInterrupt:
    """Interrupts the work, but never the clean-up that follows."""

    def __init__(self) -> None:
        self._raised_at = -SECOND_THOUGHT_S
        self.closed = False

    def __call__(self) -> None:
        error = sys.exception()
        while error and not isinstance(error, KeyboardInterrupt):
            error = error.__context__
        if not (self.closed or error or time.monotonic() < self._raised_at + SECOND_THOUGHT_S):
            self._raised_at = time.monotonic()
            _interrupt()


@contextmanager
def one_interrupt(until_exit: bool) -> Iterator[Callable[[], None]]:
    """Guard a whole command's interrupts. Yield a function to call once the work is over, after which none acts.

    With `until_exit`, Ctrl-C stays ignored afterwards, while the interpreter shuts down.
    """
    interrupt = _PatientInterrupt()
    on_main = threading.current_thread() is threading.main_thread()
    taken = on_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if taken:
        signal.signal(signal.SIGINT, lambda *_: interrupt())
    try:
        with ending_signals(interrupt):
            yield lambda: setattr(interrupt, "closed", True)
    finally:
        if taken:
            signal.signal(signal.SIGINT, signal.SIG_IGN if until_exit else signal.default_int_handler)
