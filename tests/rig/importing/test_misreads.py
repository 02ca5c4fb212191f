"""Files that can be misread in silence, or refused for the wrong reason."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import InputError
from rig import import_log, load_profile, load_run, load_schedule, preview_schedule
from rig.campaigns.plan import load_plan
from rig.stations.places import checked_name
from rig.tables.misreads import frozen_rows
from rig.tables.reading import read_table

INPUTS = Path(__file__).parents[2] / "data" / "inputs"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("sensor_dropped_midway.csv", "line 42 has too few cells"),
        ("second_header_other_units.csv", "line 42 is a header with other names or units"),
        ("thousands_import.csv", "the comma seems to set off thousands"),
        ("unsigned_wrap.csv", "wrapped round in an unsigned 16-bit register"),
        ("far_row.xlsx", "reaches to cell F2000000000"),
        ("nested_cells.mat", "nested over the limit"),
        ("huge_cell_array.mat", "is damaged"),
    ],
)
def test_it_is_refused_with_its_cause(name, words):
    with pytest.raises(InputError, match=words):
        import_log(INPUTS / name)


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        *(
            (name, 30)
            for name in ("influx_start_column.csv", "arduino_stamp.txt", "arduino_labels.txt", "tia_trace.csv")
        ),
        *((name, 60) for name in ("strict.xlsx", "past_24_hours.xlsx", "saved_as_text.mat")),
    ],
)
def test_it_is_read(name, samples):
    mapping = dict(zip(["t", "u1", "u2", "h1", "h2", "h3"], "123456", strict=True)) if name.endswith(".mat") else None
    run = import_log(INPUTS / name, mapping=mapping)
    assert (len(run), run.period_s, run.valid.all()) == (samples, 5, True)
    assert run.levels[0] == pytest.approx([45, 15, 30.2], abs=0.2)


def test_a_serial_monitor_s_stamps_serve_as_the_time():
    lines = [f"10:00:{k:02}.000 -> u1:38,u2:12,h1:45.{k},h2:15.{k},h3:30.{k}\n" for k in range(0, 60, 2)]
    Path("capture.txt").write_text("09:59:59.000 -> starting\n" + "".join(lines))
    run = import_log("capture.txt")
    assert (len(run), run.period_s, run.levels[1].tolist()) == (30, 2, [45.2, 15.2, 30.2])


def test_a_row_that_only_lacks_its_last_cells_is_kept():
    rows = [f"{k},{45 + k % 3 / 10},{15 + k % 2 / 10}" + ",21.5" * (k % 7 > 0) for k in range(1, 50)]
    Path("ragged.csv").write_text("t,a,b,c\n" + "\n".join(rows) + "\n")
    assert len(read_table("ragged.csv").lines) == 49


def test_unix_time_is_joined_to_local_dates(zone):
    zone("Europe/Berlin")
    run = import_log([INPUTS / "zone_levels.csv", INPUTS / "zone_pumps.csv"])
    steps = [run.t[np.nanargmax(np.abs(np.diff(each[:, 0]))) + 1] for each in (run.levels, run.flows)]
    assert steps == [7200, 7200]
    assert any("UTC+0100" in event.text for event in run.events)


def scored(cli, healthy, test):
    result = cli("threshold", INPUTS / healthy, "--test", INPUTS / test, "--json").json
    return result, list(next(each for each in result["limits"] if each["rule"] == "gauss")["alarm_rates"].values())


def test_a_clock_that_stands_still_is_not_the_time(cli):
    assert scored(cli, "influx_healthy.csv", "influx_fault.csv")[1] == pytest.approx([0.34], abs=0.03)


def test_series_under_one_name_stay_apart(cli):
    result, rates = scored(cli, "two_tags_healthy.csv", "two_tags_tank1_low.csv")
    assert (result["samples"], len(result["variables"]), rates) == (80, 4, [1])


def test_each_matrix_of_a_test_file_is_scored(cli):
    result, rates = scored(cli, "bench_train.mat", "bench_test.mat@101")
    assert [name[-7:] for name in result["limits"][0]["alarm_rates"]] == ["fault01", "fault02"]
    assert rates == [1, 1]


def test_frozen_levels_are_a_gap(cli):
    cli("import", INPUTS / "frozen.csv", "--out", "run")
    assert 20 <= np.sum(~load_run("run").valid) <= 26


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.002, 0.005, 0.01, 0.05]))
def test_coarse_or_quiet_sensors_are_not_frozen(seed, noise_cm):
    settling = 5 * np.exp(-np.maximum(np.arange(1000) - 300, 0) / 50)[:, None]
    levels = np.array([45, 15, 30]) + settling + np.random.default_rng(seed).normal(0, noise_cm, (1000, 3))
    assert not frozen_rows(levels.round(2)).any()


def test_far_empty_cells_do_not_count():
    assert len(read_table(INPUTS / "blank_far_column.xlsx").columns) <= 6


def test_a_parquet_file_is_named():
    Path("log.parquet").write_bytes(b"PAR1" + bytes(100) + b"PAR1")
    with pytest.raises(InputError, match="is a Parquet file"):
        import_log("log.parquet")


def test_an_old_lvm_file_with_decimal_commas():
    lines = (INPUTS / "labview.lvm").read_text().splitlines()
    Path("old.lvm").write_text("".join(f"{each.replace('.', ',')}\n" for each in lines if "Decimal_Sep" not in each))
    assert import_log("old.lvm").levels == pytest.approx(import_log(INPUTS / "labview.lvm").levels)


@pytest.mark.parametrize("head", ["", 'format = "3"\n'])
def test_files_as_people_type_them(head):
    Path("rig.toml").write_text(head + 'name = "mine"\nextends = "dts200"\n')
    Path("plan.toml").write_text(head + '[[fault]]\nkind = "Leak"\ntank = 3\nopening = 0.1\n')
    assert load_profile("rig.toml").name == "mine"
    assert load_plan("plan.toml").fault[0]["kind"] == "leak"


@pytest.mark.parametrize(
    "text", ["a." * 30_000 + "a = 1", "[[fault]]\nkind = 'leak'\n" + "with = { " * 100 + "tank = 1" + " }" * 100]
)
def test_deep_nesting_is_refused(text):
    Path("plan.toml").write_text(text)
    with pytest.raises(InputError, match="limit of 40"):
        load_plan("plan.toml")


def test_absurd_sizes_are_refused(cli):
    np.savetxt("wide.csv", np.eye(3, 2000), delimiter=",", header=",".join(f"v{n}" for n in range(2000)))
    assert "over the limit of 300" in cli("threshold", "wide.csv", status=2).err
    cli("record", "--samples", "9" * 400, "--out", "run", status=2)


def test_running_out_of_memory_is_no_failed_check(cli, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("rig.cli.threshold.read_healthy", exhausted)
    assert "out of memory" in cli("threshold", "any.csv", status=2).err


def test_names_in_any_script():
    assert [checked_name(each) for each in ("टंकी", "ถังน้ำ", "re\u0301servoir")] == ["टंकी", "ถังน้ำ", "réservoir"]


def test_a_schedule_in_minutes_and_seconds():
    assert [each.seconds for each in load_schedule(INPUTS / "schedule_mm_ss.csv").stage] == [300, 300]


def test_a_ramp_s_end_is_held():
    course = load_schedule(INPUTS / "ramp_then_hold.toml").course(load_profile("dts200"), 5)
    assert (course.targets[59:] == [40, 15]).all()


def test_a_level_that_still_moves_has_not_settled(cli):
    command = "record", "--schedule", INPUTS / "step_small_cut_short.toml", "--dry-run", "--json"
    (step,) = cli(*command).json["steps"]
    assert (step["settling_s"], step["overshoot"]) == (None, 0)
    assert cli(*command).json["steps"] == [step]
    (held,) = preview_schedule({"stage": [{"seconds": 150}, {"seconds": 900, "setpoint": [44, 15]}]}).steps()
    assert held.settling_s == pytest.approx(205, abs=60)


@pytest.mark.parametrize(
    ("text", "words"),
    [("", "is empty"), ("# a remark\n", "is empty"), ("a." * 30_000 + "a = 1", "a key has over the limit")],
    ids=["empty", "a comment", "a long key"],
)
def test_a_plan_file_with_no_plan_in_it_is_refused(text, words):
    Path("plan.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_plan("plan.toml")
