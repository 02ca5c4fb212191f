"""A lock-step cycle, with all stored detectors and the log, against the bare pymodbus requests that it makes."""

import statistics
from collections.abc import Iterator

from pymodbus.client import ModbusTcpClient

from benchmarks.tools import Table, Target, timed
from designs import SCHEMES
from rig import Emulator, Rig
from rig.link.controls import Register, to_words
from rig.link.ports import parse_port

CONTROLS = 100


def bare_cycles(client: ModbusTcpClient, cycles: int) -> None:
    """Step the plant, read the levels, write the outputs."""
    for cycle in range(1, cycles + 1):
        client.write_registers(CONTROLS + Register.STEP_COUNT, [cycle])
        assert not client.read_input_registers(0, count=4).isError()
        client.write_registers(0, [3902, 1244, 0, 0, 0, cycle])


def measure(quick: bool) -> Iterator[Table]:
    cycles, rounds = (20, 1) if quick else (1000, 15)
    with Emulator() as ours, Emulator() as theirs, Rig(ours.url, speed="max", out="run", detectors=SCHEMES) as rig:
        client = ModbusTcpClient("127.0.0.1", port=parse_port(theirs.url).number, retries=0)
        client.write_registers(CONTROLS + Register.LOCK_STEP, [1, *to_words(5_000_000, 2)])
        client.write_registers(6, [10_000])  # the watchdog must outlast the other side's turn
        rig.run(20)
        pairs = [(timed(rig.run, cycles)[0], timed(bare_cycles, client, cycles)[0]) for _ in range(rounds)]
        client.close()  # type: ignore[no-untyped-call]
    ours_s, bare_s = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(cycle_s / requests_s for cycle_s, requests_s in pairs)
    yield [
        {
            f"Cycle with {len(SCHEMES)} detectors and the log": f"{1000 * ours_s / cycles:.2f} ms",
            "Its three requests in bare pymodbus": f"{1000 * bare_s / cycles:.2f} ms",
            "Ratio (at most 2)": Target(f"{ratio:.2f}", ratio <= 2),
        }
    ]
