"""Clocks, joins, raw signals, valves, doubts and saved mappings."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from models import InputError
from rig import import_log, load_run

DATA = Path(__file__).parents[2] / "data"
T = 5.0 * np.arange(40)
SIGNALS = dict(
    zip(
        ["u1", "u2", "h1", "h2", "h3"],
        np.random.default_rng(0).normal([39, 12, 45, 15, 30], 1, (40, 5)).round(2).T,
        strict=True,
    )
)
LEVELS = {name: SIGNALS[name] for name in ("h1", "h2", "h3")}
AFTER = T >= 100
MOMENTS = [np.datetime64("2026-12-31T23:58:30") + np.timedelta64(int(t), "s") for t in T]


def write(columns, name="log.csv"):
    rows = zip(*([str(cell) for cell in column] for column in columns.values()), strict=True)
    Path(name).write_text("".join(",".join(row) + "\n" for row in [columns, *rows]), "utf-8")
    return name


def formatted(layout):
    return [moment.item().strftime(layout) for moment in MOMENTS]


def assert_is_the_log(run, rows=slice(None)):
    np.testing.assert_allclose(run.t, T[rows] - T[rows][0])
    np.testing.assert_allclose(
        np.hstack([run.flows, run.levels]), np.column_stack([*SIGNALS.values()])[rows], atol=1e-5
    )


CLOCKS = {
    "datenum": {"t": 740_000.25 + T / 86_400},
    "day numbers called date": {"Date": 46_000.9995 + T / 86_400},
    "day numbers to six places": {"t": (46_085.5 + T / 86_400).round(6)},
    "stated days": {"time [d]": T / 86_400},
    "unix": {"timestamp": 1.8e9 + T},
    "unix ms": {"timestamp": 1.8e12 + 1000 * T},
    "seconds of the day": {"time": 46_000.5 + T},
    "date and time": {"Date": formatted("%d.%m.%Y"), "Time": formatted("%H:%M:%S")},
    "three columns": {"hour": formatted("%H"), "minute": formatted("%M"), "seconds": formatted("%S")},
    "unit in the cells": {"Time": [f"{t / 60:.12f} min" for t in T]},
    "pandas durations": {"": [f"0 days 00:{t // 60:02.0f}:{t % 60:02.0f}" for t in T]},
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_any_clock_gives_seconds(kind):
    assert_is_the_log(import_log(write(CLOCKS[kind] | SIGNALS)))
    assert_is_the_log(import_log(write(SIGNALS | {"T": SIGNALS["h1"]} | CLOCKS[kind])))


def test_a_date_column_and_a_millisecond_column_count():
    days = ["2026-03-04"] * 20 + ["2026-03-05"] * 20
    run = import_log(write({"Date": days, "Time": [f"10:{t // 60:02.0f}:{t % 60:02.0f}" for t in T]} | SIGNALS))
    assert run.t[run.valid][20] == 86_500
    ticks = {"Time": [f"10:00:{k // 4:02}" for k in range(1, 41)], "Millitm": [k % 4 * 250 for k in range(1, 41)]}
    assert import_log(write(ticks | SIGNALS)).levels[:, 0] == pytest.approx(SIGNALS["h1"])


def test_files_are_joined_over_the_time_that_they_share(cli):
    write({"Time": formatted("%d/%m/%Y %H:%M:%S")[:36], "A": SIGNALS["u1"][:36], "B": SIGNALS["u2"][:36]}, "in.csv")
    late = {name: values[20:] for name, values in ({"Time": formatted("%Y-%m-%d %H:%M:%S")} | LEVELS).items()}
    write(late | {"A": np.zeros(20)}, "out.csv")
    result = cli("import", "in.csv", "out.csv", "--out", "run", "--map", "u1=in.csv:A", "--map", "u2=in.csv:3")
    assert_is_the_log(load_run("run"), slice(20, 36))
    assert "left out column 5 of out.csv 'A'" in result.out and "20 s at the ends" in result.err


def test_files_that_share_no_time_or_repeat_a_signal_are_refused():
    write({"t": T} | LEVELS, "levels.csv")
    with pytest.raises(InputError, match="share no stretch of time"):
        import_log(["levels.csv", write({"t": T + 500, "u1": SIGNALS["u1"], "u2": SIGNALS["u2"]})])
    with pytest.raises(InputError, match=r"of levels\.csv 'h1' and column 4 of log\.csv 'h1' could be h1"):
        import_log(["levels.csv", write({"t": T} | SIGNALS)])


def test_a_gap_in_the_pumps_is_invalid_unless_they_are_logged_on_change():
    write({"t": T} | LEVELS, "levels.csv")
    kept = (T < 50) | (T > 70)
    write({"t": T[kept], "u1": SIGNALS["u1"][kept], "u2": SIGNALS["u2"][kept]})
    assert T[~import_log(["levels.csv", "log.csv"]).valid].tolist() == [50, 55, 60, 65, 70]
    write({"t": [0, 12.5, 100], "u1": [20, 40, 60], "u2": [30, 30, 30]})
    run = import_log(["levels.csv", "log.csv", write({"t": [0, 150], "leak2": [0, 0.3]}, "valve.csv")], from_s=10)
    assert run.flows[[0, 1, -1], 0].tolist() == [30, 40, 60]
    assert run.valid.all() and run.scored.all() and run.t[run.fault].tolist() == (T[30:] - 10).tolist()


def test_time_that_a_valves_log_misses_is_not_called_healthy():
    run = import_log([write({"t": T} | SIGNALS), write({"t": T[:30], "leak1": AFTER[:30] * 1}, "valve.csv")])
    assert run.scored.tolist() == (T < 150).tolist()


def test_a_folder_lists_the_files_that_it_does_not_use():
    Path("logs").mkdir()
    for name, values in SIGNALS.items():
        np.savetxt(f"logs/{name}.txt", np.column_stack([T, values]))
    Path("logs/readme.txt").write_text("The second try\n")
    Path("logs/photo.jpg").touch()
    run = import_log("logs")
    assert_is_the_log(run)
    assert sum("readme.txt" in event.text or "photo.jpg" in event.text for event in run.events) == 2


def test_matlab_vectors_find_the_time_of_their_own_length():
    fast = {name: np.repeat(SIGNALS[name], 5) for name in ("u1", "u2")}
    scipy.io.savemat("log.mat", {"t": T} | LEVELS | fast)
    with pytest.raises(InputError, match=r"200 values for 40 times.*t_u1"):
        import_log("log.mat")
    scipy.io.savemat("log.mat", {"t": T, "t_u1": np.arange(200.0)} | LEVELS | fast)
    assert_is_the_log(import_log("log.mat"))


def test_a_matrix_of_times_and_values_for_each_signal():
    scipy.io.savemat("log.mat", {name: np.column_stack([T, values]) for name, values in SIGNALS.items()})
    assert_is_the_log(import_log("log.mat"))


def test_day_numbers_a_quarter_of_an_hour_apart():
    assert import_log(write({"t": 46_085 + 180 * T / 86_400} | SIGNALS)).period_s == 900


def test_a_historians_bad_readings_become_gaps():
    tags, values = np.tile([f"Rig.{name}.PV" for name in SIGNALS], 40), np.column_stack([*SIGNALS.values()]).ravel()
    quality = np.where(np.arange(200) == 5 * 7 + 3, 0, 192)
    run = import_log(write({"tag": tags, "time": np.repeat(T, 5), "value": values, "quality": quality}))
    assert np.flatnonzero(~run.valid).tolist() == [7]


def test_decimal_commas_that_only_begin_far_down_are_seen():
    values = {name: f"{20 + index},{25 * (index > 1)}".removesuffix(",0") for index, name in enumerate(SIGNALS)}
    rows = [f"{name};{t};{value}\n" for name, value in values.items() for t in range(200)]
    Path("log.csv").write_text("Tag;Time;Value\n" + "".join(rows))
    assert import_log("log.csv").levels[0].tolist() == [22.25, 23.25, 24.25]


def test_raw_signals_by_two_points_and_by_the_profile():
    volts = {f"{n} [V]": 9 - 0.3 * v if n[0] == "h" else v / 5 - 10 for n, v in SIGNALS.items()}
    scales = {"h": [(9, 0), (-9, 60)], "u": [(-10, 0), (10, 100)]}
    assert_is_the_log(import_log(write({"t": T} | volts), scales=scales))
    counts = {f"{name}_raw": 100 * values for name, values in SIGNALS.items()}
    assert_is_the_log(import_log(write({"t": T} | counts), scales={"h": "profile", "u": "profile"}))
    with pytest.raises(InputError, match="by the calibration in profile dts200"):
        import_log(DATA / "inputs/volts.csv", scales={"h": "profile", "u": "profile"})


@pytest.mark.parametrize("scale", ["h", "h=10", "h=0:0", "h=1:0,1:5", "h=0:0,nan:1", "t=0:0,1:1", "h=0:0,1:1,2:3"])
def test_a_bad_scale_is_refused(cli, scale):
    assert "scale" in cli("import", write({"t": T} | SIGNALS), "--out", "run", "--scale", scale, status=2).err


NOISE = np.random.default_rng(1).normal(0, 0.3, 40).round(2)


@pytest.mark.parametrize(
    ("name", "values", "opening"),
    [
        ("leak_valve_2 [%]", 40 * AFTER, 0.4),
        ("LeakValve2Position", 40 * AFTER, 0.4),
        ("Leak 2 (%)", np.where(AFTER, 40, NOISE), 0.4),
        ("leak2", 0.005 * AFTER, 0.005),
        ("leak2", np.where(AFTER, "open", "closed"), 1),
        ("Clog13Pos", 0.3 * AFTER, 0),
        ("outlet blockage [%]", 30 * AFTER, 0),
        ("Valve 2-3 opening [%]", 100 - 30 * AFTER, 0),
        ("MAIN.fValve13", 0.8 - 0.3 * AFTER, 0),
    ],
)
def test_a_valves_position_labels_the_fault(name, values, opening):
    run = import_log(write({"t": T} | SIGNALS | {name: values}))
    assert run.fault.tolist() == AFTER.tolist()
    assert run.leaks[-1].tolist() == [0, opening, 0]
    assert not import_log("log.csv", mapping={re.match(r"\w+", run.events[6].text)[0]: "none"}).fault.any()


@pytest.mark.parametrize(
    ("changes", "question"),
    [
        ({"t": 1000 * T}, "a sample every 5e+03 s is unlikely"),
        ({"t": T / 10_000}, "a sample every 0.0005 s is unlikely"),
        ({"h1": SIGNALS["h1"] + 30}, "levels in column 4 'h1' run from"),
        ({name: values / 6 for name, values in LEVELS.items()}, "if the signal is raw"),
        ({"clog13": 1 - 0.5 * AFTER}, "--map pipe13="),
        ({"leak1": 0.1 + 0.5 * AFTER}, "every sample is labelled faulty"),
        ({"clock": formatted("%F %T"), "t": T / 4}, "spans 48.75 s, but column 7 'clock' spans 195 s"),
        ({"anomaly": 1 * AFTER}, "may mark a fault"),
    ],
)
def test_an_unlikely_result_is_questioned(cli, changes, question):
    result = cli("import", write({"t": T} | SIGNALS | changes), "--out", "run", "--json")
    assert any(question in warning for warning in result.json["warnings"])


def test_a_period_of_microseconds_is_refused_until_the_unit_is_given():
    with pytest.raises(InputError, match="--unit t=UNIT"):
        import_log(write({"t": T / 86_400} | SIGNALS))
    assert_is_the_log(import_log("log.csv", units={"t": "days"}))


def test_the_example_in_the_advice_on_volts_can_be_pasted(cli):
    arguments = ["import", DATA / "inputs/volts.csv", "--out", "run"]
    for _ in "uh":
        arguments += ["--scale", *shlex.split(re.search(r"such as (\S+)", cli(*arguments, status=2).err)[1])]
    cli(*arguments)
    assert load_run("run").levels[0, 0] == 24


def test_a_saved_mapping_reads_the_next_file_in_another_order(cli):
    named = dict(zip("ABCDE", SIGNALS.values(), strict=True)) | {"C": 10 * SIGNALS["h1"], "A": SIGNALS["u1"] / 10}
    maps = [f"--map={signal}={number}" for number, signal in enumerate(SIGNALS, 2)]
    options = ["--unit=h1=mm", "--scale=u1=0:0,1:10", "--time-scale=0.5", "--save-mapping=lab.toml"]
    cli("import", write({"t": 2 * T} | named), "--out", "first", *maps, *options)
    cli("import", write(dict(reversed(named.items())) | {"t": 2 * T}), "--out", "next", "--mapping", "lab.toml")
    assert_is_the_log(load_run("next"))
    assert "--force" in cli("import", "log.csv", "--out", "third", *options, status=2).err
    overruled = import_log("log.csv", saved_mapping="lab.toml", units={"u": "ml/s"})
    assert overruled.flows[:, 0] == pytest.approx(SIGNALS["u1"] / 10)


def test_a_format_2_mapping_opens():
    run = import_log(DATA / "inputs/volts.csv", saved_mapping=DATA / "format-2/mapping.toml")
    assert (run.period_s, *run.flows[0], *run.levels[0]) == (2.5, 30, 20, 15, 40, 27)
