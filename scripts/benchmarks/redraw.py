"""Redrawing the app's plots over a short and a long history, and its memory as the history grows."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.tools import Table, Target, memory_mb, timed
from gui.app import application
from gui.history import History
from gui.parts.plots import RunPlots
from rig import Leak, Rig, Sample

DETECTORS = ["leak", "DR1-B-alpha", "DR2-B-alpha"]
BLOCK = 1000


def measure(quick: bool) -> Iterator[Table]:
    samples: list[Sample] = []
    with Rig(speed="max", detectors=DETECTORS) as rig:
        rig.subscribe(lambda message: samples.append(message) if isinstance(message, Sample) else None)
        rig.inject(Leak(tank=3, opening=0.05), after=600, samples=200)
        rig.run(BLOCK)
    healthy = [replace(each, fault=False) for each in samples]
    app, plots = application(), RunPlots()
    plots.resize(1000, 560)
    plots.show()

    def redraw(history: History) -> None:
        plots.history = history
        plots.show_latest()
        plots.grab()
        app.processEvents()

    short, long, blocks = History(5.0), History(5.0), 4 if quick else 1000
    short.add(samples, DETECTORS)
    memory = []
    for block in range(blocks):
        long.add(healthy if block % 100 else samples, DETECTORS)
        redraw(long)
        memory.append(memory_mb())
    rows: list[dict[str, str | Target]] = []
    times_s = [timed(redraw, history, repeats=3 if quick else 101)[0] for history in (short, long)]
    for history, seconds in zip((short, long), times_s, strict=True):
        ratio = seconds / times_s[0]
        row = {"Samples in view": f"{len(history):,}", "Redraw": f"{1000 * seconds:.1f} ms"}
        rows.append({**row, "Ratio (at most 2)": Target(f"{ratio:.2f}", ratio <= 2)})
    yield rows
    early, late = memory[blocks // 10], memory[-1]
    yield [
        {
            f"Memory at {len(long) // 10:,} samples": f"{early:.0f} MB",
            f"At {len(long):,}": Target(f"{late:.0f} MB", not late > 1.05 * early),
        }
    ]
