"""The app's slow actions: how long each takes, and the longest that the window goes without answering."""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import inputs
from benchmarks.tools import Table, Target
from gui.app import application, shorten_pauses
from gui.window import MainWindow
from rig import Station

LONGEST_FREEZE_S = 0.2


def measure(quick: bool) -> Iterator[Table]:
    os.environ["TANKRIG_DATA_DIR"] = os.getcwd()
    usual = inputs.recorded("usual", 100 if quick else 8000)
    inputs.repeated(usual, "tenfold", 10)
    inputs.recorded("short", 20)
    app = application()
    rows: list[dict[str, str | Target]] = []

    def timed(what: str, act: Callable[[], object], is_done: Callable[[], object] = lambda: True) -> None:
        start = last = time.perf_counter()
        act()
        longest_s = 0.0
        while True:
            app.processEvents()
            longest_s = max(longest_s, time.perf_counter() - last)
            last = time.perf_counter()
            if is_done() and last > start + 0.25:  # after a refresh or two
                break
            time.sleep(0.002)
        freeze = Target(f"{longest_s:.2f} s", longest_s <= LONGEST_FREEZE_S or not rows)  # no window is open at first
        rows.append({"Action": what, "Done within": f"{last - start:.2f} s", "Longest freeze": freeze})

    windows: list[MainWindow] = []

    def open_window() -> None:
        windows.append(MainWindow())
        shorten_pauses()
        windows[0].show()

    timed("Opening, to the first sample", open_window, lambda: windows[0].session.sample)
    (window,) = windows
    try:
        for title in window.views:
            timed(f"First showing {title}", lambda title=title: window.go_to(title), lambda: not window.session.tasks)  # type: ignore[misc]
        for name in ("usual", "tenfold"):
            count = len(usual) * (10 if name == "tenfold" else 1)
            opening = lambda name=name: window.review.open(Path(name))  # noqa: E731
            timed(f"Opening a run of {count:,} samples", opening, lambda: not window.session.tasks)
        for first, count in ((0, 2), (2, 4)) if quick else ((0, 100), (100, 1000)):
            window.go_to("Operate")
            window.review.pages.setCurrentIndex(0)
            for number in range(first, count):
                shutil.copytree("short", Station.at().folder / "runs" / f"run {number}")
            timed(f"Listing {count:,} runs", lambda: window.go_to("Review"), lambda: not window.session.tasks)
    finally:
        window.close()
    yield rows
