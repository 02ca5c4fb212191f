"""Bad input to the Python API is refused, and the messages are those in tests/approved."""

import json
import shutil
import socket
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import changed

import designs as d
from designs.files import read_bytes, read_document, write_text
from models import Plant, linearise, parity_space
from models.base import InputError
from rig import (
    ApparatusError,
    Campaign,
    Emulator,
    Leak,
    Rig,
    Station,
    audit,
    design_detector,
    import_log,
    load_profile,
    load_run,
    measure_valves,
    replay,
    zero,
)
from rig.campaigns.plan import load_plan
from rig.control.schedule import load_schedule
from rig.link.ports import parse_port
from rig.loop.controller import signals_of
from rig.tables.logs import open_log

ONE = np.eye(2)
HEADER = "t,u1,u2,h1,h2,h3\n"
ROWS = "".join(f"{5 * n},39,12,45.0{n},15,30\n" for n in range(9))
LEAK = {"kind": "leak", "tank": 3, "opening": 0.2}


@pytest.fixture
def refused(approved):
    """Takes pairs of a name and a call that must be refused."""

    def check(cases):
        lines = []
        for name, attempt in cases:
            with pytest.raises((InputError, ApparatusError)) as refusal:
                attempt()
            lines.append(f"{name}: {refusal.value}")
        approved(lines)

    return check


def calls(function, *cases):
    """Each case is a dictionary of keywords, or a tuple of arguments."""
    for case in cases:
        arguments, keywords = ((), case) if isinstance(case, dict) else (case, {})
        yield function.__name__, lambda a=arguments, k=keywords: function(*a, **k)


def test_noise_sets_and_synthesis(refused):
    noise = d.AmbiguitySet(ONE)

    def ambiguity(covariance=ONE, **more):
        return d.AmbiguitySet(covariance, **more)

    def weighted(weight):
        return d.synthesize(ONE, noise, metric="mix", weight=weight)

    refused(
        [
            *calls(ambiguity, (np.eye(301),), (-ONE,), {"gamma1": -1}, {"support": 1}, {"gamma2": 0}, {"alpha": 0}),
            *calls(d.AmbiguitySet.from_samples, (np.zeros((400, 301)),)),
            *calls(d.worst_case_far, (np.eye(3), noise), (np.diag([1, -1]), noise)),
            *calls(d.safe_threshold, (0 * ONE, noise), (ONE, noise, 0), (ONE, noise, 1)),
            *calls(d.Ellipsoids, ([ONE], [[0, 0, 0]]), ([0 * ONE],)),
            *calls(d.Polytope, (ONE, [1]), (0 * ONE, [1, 1]), (np.ones((101, 2)), np.ones(101))),
            *calls(weighted, (1.5,), (-0.5,)),
            *calls(d.detectability, (ONE, np.eye(3))),
            *calls(d.synthesize, (0 * ONE, noise)),
        ]
    )


def test_models_and_monitors(refused):
    system = linearise(Plant(), *Plant().equilibrium(45, 15))
    chance = np.random.default_rng(1)
    y, u = chance.normal(size=(900, 2)), chance.normal(size=(900, 1))
    monitor = d.LinearMonitor.fit([(y, u)], window=3)
    walk = ([[1.0]], [[1.0]], [[1.0]], [[0.0]])
    monitor.save("m.json")
    Path("m.json").write_text(json.dumps(json.loads(Path("m.json").read_text()) | {"window": 4}))

    def fit(outputs=y, inputs=u, **more):
        return d.LinearMonitor.fit([(outputs, inputs)], **more)

    refused(
        [
            *calls(parity_space, (system, 1), (system, 201)),
            *calls(fit, ("words",), (y * np.inf,), (y[:14], u[:14]), (y, u[:5]), (y[:, [0, 0]],), {"system": 5}),
            *calls(fit, {"system": walk}, {"scheme": "DR1-U", "fault": [1]}, {"alarms_per_day": 1}),
            *calls(monitor.statistic, (y,), (u, u)),
            *calls(monitor.score, (y[:2], u[:2]), (y, u, [True])),
            *calls(monitor.audit, ([(y[:5], u[:5])],)),
            *calls(d.LinearMonitor.load, ("m.json",)),
        ]
    )


def own(**changes):
    parts = {"name": "mine", "window": 2, "statistic": lambda levels, flows: np.zeros(levels.shape[-2] - 1)}
    return SimpleNamespace(**parts | changes)


def test_detectors_and_designs(refused, steady):
    def replayed(*detectors):
        return replay(steady, list(detectors))

    def designed(scheme="DR1-U", runs=steady, **more):
        return design_detector(runs, scheme, **more)

    def edited(**changes):
        d.load_design("leak").save("d.json", overwrite=True)
        Path("d.json").write_text(json.dumps(json.loads(Path("d.json").read_text()) | changes))
        return d.load_design("d.json")

    def leaving(levels, flows):
        raise SystemExit(3)

    with Rig(speed="max", out="short") as rig:
        rig.run(8)
    short = load_run("short")
    refused(
        [
            *calls(replayed, (SimpleNamespace,), (5,), (own(window=0),), (own(window=2.5),), (own(far_limit=5),)),
            *calls(replayed, (own(guaranteed_far=2),), (own(statistic=leaving),), (own(), own()), ("leak",) * 65),
            *calls(replayed, (own(statistic=lambda levels, flows: np.zeros(3)),)),
            *calls(audit, (own(), [steady]), (own(far_limit=0.05, window=20), [short]), ("leak", [short])),
            *calls(designed, {"runs": []}, {"runs": short}, {"residual": "other"}, {"far": 0}, {"drift": True}),
            *calls(designed, {"sensors": ["h4"]}, {"scheme": "other"}),
            *calls(edited, {"window": 99_999}, {"sensors": ["h1", "h3"]}),
            *calls(zero, ("leak", [short]), ("DR1-U", [steady])),
        ]
    )


def test_a_rig_and_its_emulator(refused):
    def signals(values):
        return signals_of(SimpleNamespace(signals=values))

    with Rig(speed="max") as rig, Emulator() as device, socket.create_server(("127.0.0.1", 0)) as taken:
        rig.run(1)
        rig.probe(1)

        def injected(**more):
            return rig.inject(Leak(tank=1, opening=0.1), **more)

        def stopped(action, *arguments):
            rig.stop()
            return action(*arguments)

        def closed(action, *arguments):
            rig.close()
            return action(*arguments)

        refused(
            [
                *calls(rig.run, (0,)),
                *calls(rig.probe, (1,), (3,), (1, 31), (1, 0)),
                *calls(rig.set_flows, (-1, 0), (0, 101)),
                *calls(rig.set_setpoint, (57, 15), (15, 45)),
                *calls(injected, {"after": -1}, {"samples": 0}),
                *calls(rig.inject, ("leak",)),
                *calls(rig.clear_faults, ("tank",)),
                *calls(rig.set_controller, (SimpleNamespace,), (5,)),
                *calls(rig.set_speed, (0,), ("fast",)),
                *calls(rig.acknowledge_alarm, (7,)),
                *calls(rig.reset_emulator, (-1,), {"seed": 1, "mismatch": 3.5}, {"seed": 1, "noise": "pink"}),
                *calls(measure_valves, (rig, ["clog13"]), (rig,)),
                *calls(stopped, (rig.probe, 2), (injected,)),
                *calls(closed, (rig.new_run, "late")),
                *calls(Rig, {"setpoint": [1, 2, 3]}, {"period_s": 99}, {"detectors": "leak"}),
                *calls(signals, ({f"s{n}": 0 for n in range(13)},), ({"a": [1, 2]},), ({"a b": 1},)),
                *calls(device.fail_sensor, (4,), {"tank": 1, "gain": np.nan}),
                *calls(device.fail_pump, (3,), {"pump": 1, "share": 1.5}, {"pump": 1, "stuck_cm3s": -1}),
                *calls(device.spoil_readings, (0, 1.0)),
                *calls(Emulator, {"pace_baud": 299}, {"listen": f"tcp://127.0.0.1:{taken.getsockname()[1]}"}),
            ]
        )


def test_ports_profiles_and_files(refused):
    def port(text):
        return parse_port(text)

    def channel(name, **keys):
        return changed(channels={name: keys})

    def written(text, read=load_profile, name="file.toml"):
        Path(name).write_text(text)
        return read(name)

    valve = {"table": "holding", "address": 2, "points": [[0, 0], [1, 1]]}
    driven = valve | {"kind": "proportional"}
    level = {"table": "input", "address": 0, "points": [[0, 0], [100, 60]]}
    line, switch = {"table": "coil", "address": 0}, {"table": "discrete", "address": 0}
    motor = {"kind": "motor", "open": line, "close": line | {"address": 1}, "opened": switch, "travel_s": 9}
    levels = (
        *({"reference": "30001"}, {"type": "coil"}, {"order": "CDAB"}, {"type": "float32", "address": 65535}),
        {"points": [[0, 0], [70000, 60]]},
    )
    valves = (
        *(valve, driven | {"points": [[0, 0], [1, 2]]}, driven | {"table": "coil"}, motor | {"position": level}),
        motor | {"open": {"table": "holding", "address": 9, "type": "float32"}},
    )
    ports = "emulator://?a=1 emulator://?seed=-1 emulator://?start=full rtu://COM1?baud=1 rtu://COM1?parity=X"
    Path("folder").mkdir()
    refused(
        [
            *calls(port, *((text,) for text in ports.split())),
            *calls(channel, *({"name": "h1", **level | keys} for keys in levels)),
            *calls(channel, *({"name": "leak1", **keys} for keys in valves)),
            *calls(channel, {"name": "h1", "reference": "5"}, {"name": "u1", **valve | {"points": [[0, 1], [9, 5]]}}),
            *calls(
                written, ('extends = "other"',), ('{"a": 1, "a": 2}', lambda name: read_document(Path(name), "JSON"))
            ),
            *calls(load_profile, ("other",)),
            *calls(read_bytes, (Path("file.toml"), 1e-6)),
            *calls(write_text, ("file.toml", ""), ("file.toml/inside", ""), ("folder", "", True)),
            *calls(Station.at().mark, ("other",)),
        ]
    )


def test_plans(refused):
    def plan(**keys):
        return Campaign(load_plan({"designs": ["leak"], "fault": [LEAK]} | keys), "out").preview()

    def fault(**keys):
        return plan(fault=[LEAK | keys])

    def campaign(**more):
        return Campaign(load_plan({"designs": ["leak"], "fault": [LEAK]}), "out", **more)

    clog = {"kind": "clog", "pipe": "1-3", "blockage": 0.3}
    search = {"search": {"between": [1e-9, 15]}, "fault": [{"kind": "leak", "tank": 3}]}
    healthy = {"fault": [{"kind": "none"}]}
    refused(
        [
            *calls(plan, {"designs": []}, {"settle_timeout_s": 1e7}, {"limits": {"designs": ["other"]}}, search),
            *calls(plan, healthy | {"precision": 0.2}, {"fault": [clog], "limits": {"min_right_tank": 0.5}}),
            *calls(plan, {"keep_plant": True, "mismatch": [0, 1]}, {"faulty_s": 600_000}),
            *calls(plan, {"moves": [{"after_s": 5, "after_samples": 1, "setpoint": [40, 15]}]}),
            *calls(
                plan,
                {"setpoint": [[40 + n / 100, 15] for n in range(101)], "mismatch": np.linspace(0, 1, 100).tolist()},
            ),
            *calls(fault, {"with": [clog] * 9}, {"with": [clog | {"after_samples": -1}]}),
            *calls(fault, {"shape": "ramp", "ramp_s": 5, "ramp_samples": 1}, {"shape": "ramp", "ramp_s": -5}),
            *calls(campaign, {"controller": [None] * 9}, {"controller": [None, None]}),
            *calls(campaign().run_batch, {"jobs": 0}),
        ]
    )


def test_tables_and_schedules(refused, recorded):
    def log(text=HEADER + ROWS, name="log.csv", **more):
        Path(name).write_text(text, "utf-8")
        return import_log(name, **more)

    def archive(*names):
        with zipfile.ZipFile("logs.zip", "w") as packed:
            for name in names:
                packed.writestr(name, HEADER + ROWS)
        return import_log("logs.zip")

    def schedule(text):
        Path("schedule.csv").write_text(text)
        return load_schedule("schedule.csv")

    def run(name, old, new):
        shutil.copytree(recorded / "leak", "run", dirs_exist_ok=True)
        Path("run", name).write_text(Path("run", name).read_text("utf-8").replace(old, new, 1), "utf-8")
        return load_run("run")

    Path("empty").mkdir()
    for number in range(201):
        write_text(f"many/{number}.csv", HEADER + ROWS)
    still = "".join(f"0,39,12,45.0{n},15,30\n" for n in range(9))
    texts = (
        *(HEADER + still, HEADER + "0,39,12,45,15,30\n", HEADER.replace("t,", "t [furlong],") + ROWS),
        *(HEADER + ROWS + "9" * 2_000_001, HEADER + ROWS.replace("39", "off?"), "a b\n" + ROWS.replace(",", " ")),
        *(",".join(map(str, range(20_001))) + "\n" + ",".join(["1"] * 20_001), "LabVIEW Measurement\t\n"),
    )
    refused(
        [
            *calls(log, *((text,) for text in texts)),
            *calls(log, {"encoding": "other"}, {"time_scale": 0}, {"period_s": 1e-7}, {"from_s": 999}),
            *calls(log, {"leaks": [(4, 0, 9)]}, {"mapping": {"h1": "h2", "h2": "h2"}}, {"mapping": {"h9": "h1"}}),
            *calls(archive, ("a.csv", "b.csv"), ("mimetype", "content.xml")),
            *calls(open_log, (["empty"],), (["many"],)),
            *calls(schedule, ("t,sp1,sp2\n0,45,15\n",), ("t,sp1,sp2\n5,45,15\n9,45,15\n",), ("t,sp1\n0,45\n9,45\n",)),
            *calls(schedule, ("t,sp1 [V],sp2\n0,45,15\n9,45,15\n",), ("t,sp1,sp2\n0,45,15\n5,,\n9,45,15\n",)),
            *calls(run, ("samples.csv", "h1", "x1"), ("run.json", '"period_s"', '"period"')),
        ]
    )
