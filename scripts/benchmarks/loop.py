"""A safety poll and a whole lock-step cycle, each against the bare pymodbus requests that it makes."""

import statistics
from collections.abc import Callable, Iterator

from pymodbus.client import ModbusTcpClient

from benchmarks.tools import Table, Target, timed
from designs import SCHEMES
from rig import Emulator, Rig
from rig.link.controls import Register, to_words
from rig.link.ports import parse_port

CONTROLS = 100
TURN = 200  # short turns, so that a change in the machine's load falls on both sides alike


def bare_client(device: Emulator) -> ModbusTcpClient:
    client = ModbusTcpClient("127.0.0.1", port=parse_port(device.url).number, retries=0)
    client.write_registers(6, [10_000])  # the watchdog must outlast the other side's turn
    return client


def bare_poll(client: ModbusTcpClient, count: int) -> None:
    """Read the levels, and write the outputs."""
    assert not client.read_input_registers(0, count=4).isError()
    client.write_registers(0, [3902, 1244, 0, 0, 0, count])


def compared(
    work: str, ours: Callable[[], object], bare: Callable[[], object], rounds: int, most: float
) -> dict[str, str | Target]:
    pairs = [(timed(ours)[0], timed(bare)[0]) for _ in range(rounds)]
    ours_s, bare_s = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(our_turn_s / bare_turn_s for our_turn_s, bare_turn_s in pairs)
    return {
        "Work": work,
        "tankrig": f"{1000 * ours_s / TURN:.2f} ms",
        "Its requests in bare pymodbus": f"{1000 * bare_s / TURN:.2f} ms",
        "Ratio": Target(f"{ratio:.2f}", ratio <= most),
    }


def safety_polls(rounds: int) -> dict[str, str | Target]:
    with Emulator() as ours, Emulator() as theirs, Rig(ours.url) as rig, bare_client(theirs) as client:

        def our_turn() -> None:
            for _ in range(TURN):
                rig._engine.safety_poll()

        def bare_turn() -> None:
            for count in range(1, TURN + 1):
                bare_poll(client, count)

        rig.start()
        row = compared("Safety poll", lambda: rig._inbox.call(our_turn), bare_turn, rounds, 1.5)
        assert rig.state == "running", rig.reason
        return row


def lock_step_cycles(rounds: int) -> dict[str, str | Target]:
    with (
        Emulator() as ours,
        Emulator() as theirs,
        Rig(ours.url, speed="max", out="run", detectors=SCHEMES) as rig,
        bare_client(theirs) as client,
    ):

        def bare_turn() -> None:
            for count in range(1, TURN + 1):
                client.write_registers(CONTROLS + Register.STEP_COUNT, [count])
                bare_poll(client, count)

        client.write_registers(CONTROLS + Register.LOCK_STEP, [1, *to_words(5_000_000, 2)])
        rig.run(20)
        work = f"Lock-step cycle, with {len(SCHEMES)} detectors and the log"
        return compared(work, lambda: rig.run(TURN), bare_turn, rounds, 2.2)


def measure(quick: bool) -> Iterator[Table]:
    rounds = 1 if quick else 60
    yield [safety_polls(rounds), lock_step_cycles(rounds)]
