"""Real time at a 50 ms period, beside a bare loop that sleeps to absolute deadlines."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.tools import Table, Target
from rig import Rig, Sample
from rig.events import Message

PERIOD_S = 0.05


def rig_offsets(samples: int) -> list[float]:
    """When each finished sample reached a listener, less its nominal time."""
    offsets = []

    def note(message: Message) -> None:
        if isinstance(message, Sample):
            offsets.append(time.monotonic() - message.t)

    with Rig(period_s=PERIOD_S, out="run") as rig:
        rig.subscribe(note)
        rig.run(samples, last=True)
    return offsets


def sleep_offsets(samples: int) -> list[float]:
    origin, offsets = time.monotonic(), []
    for sample in range(1, samples + 1):
        time.sleep(max(origin + sample * PERIOD_S - time.monotonic(), 0))
        offsets.append(time.monotonic() - sample * PERIOD_S)
    return offsets


def measure(quick: bool) -> Iterator[Table]:
    samples = 10 if quick else 1200
    rows: list[dict[str, str | Target]] = []
    for name, loop in (("tankrig, with its requests and log", rig_offsets), ("Bare sleep loop", sleep_offsets)):
        late_ms = 1000 * np.array(loop(samples))
        late_ms -= late_ms.min()
        drift_ms = np.median(late_ms[-samples // 10 :]) - np.median(late_ms[: samples // 10])
        rows.append(
            {
                "Loop": name,
                f"Drift over {samples * PERIOD_S:g} s": Target(f"{drift_ms:+.2f} ms", abs(drift_ms) < 1),
                "Median lateness": f"{np.median(late_ms):.2f} ms",
                "99th percentile": f"{np.quantile(late_ms, 0.99):.2f} ms",
            }
        )
    yield rows
