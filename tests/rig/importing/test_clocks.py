"""Clocks that wrap, jump or restart, rows out of order, consecutive files, and cells with no reading."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import InputError
from rig import import_log, load_run

NAMES = ["u1", "u2", "h1", "h2", "h3"]
K = np.arange(300)
ROWS = (np.random.default_rng(0).normal([39, 12, 35, 15, 25], 0.05, (300, 5)) + 5 * np.sin(K / 40)[:, None]).round(2)


def write(stamps, rows=ROWS, name="log.csv", time="t", names=NAMES):
    lines = [",".join(map(str, [stamp, *row])) for stamp, row in zip(stamps, rows, strict=True)]
    Path(name).write_text("\n".join([",".join([time, *names]), *lines]) + "\n")
    return name


def dated(start, seconds, layout="%Y-%m-%d %H:%M:%S"):
    return [(datetime.fromisoformat(start) + timedelta(seconds=float(each))).strftime(layout) for each in seconds]


def told(run):
    return "\n".join(event.text for event in run.events)


def assert_is(run, rows=ROWS, period_s=1, gaps=0):
    assert (run.period_s, np.sum(~run.valid)) == (period_s, gaps)
    np.testing.assert_allclose(np.hstack([run.flows, run.levels])[run.valid], rows, atol=1e-4)


AUTUMN = dated("2025-10-26 02:57:30", K - 3600 * (K >= 150))
MENDED = {
    "autumn": ("t", AUTUMN, 1, "line 152: the clocks went back"),
    "autumn, no date": ("t", [each[11:] for each in AUTUMN], 1, "went back"),
    "autumn in day numbers": ("t", 45956 + (10650 + K - 3600 * (K >= 150)) / 86400, 1, "went back"),
    "spring": ("t", dated("2026-03-29 01:57:30", K + 3600 * (K >= 150)), 1, "went forward"),
    "noon": ("t", dated("2026-01-05 12:57:30", K, "%I:%M:%S"), 1, "12-hour"),
    "micros": ("time [us]", (4_145_000_000 + 10**6 * K) % 2**32, 1, "32-bit"),
    "millis": ("millis", (1000 * K - 9000) % 2**32, 1, "32-bit"),
    "signed": ("time [ms]", (2**32 - 9000 + 1000 * K) % 2**32 - 2**31, 1, "32-bit"),
    "16 bits, often": ("time [ms]", 500 * K % 2**16, 0.5, "2 rows (line 134, line 265): a 16-bit"),
    "micros as seconds": ("t", ((4200 + K) % (2**32 / 1e6)).round(6), 1, "32-bit"),
    "digits": ("t", (9900 + K) % 10_000, 1, "4 digits"),
    "seconds of the day": ("t", (86_300 + K) % 86_400, 1, "midnight"),
    "seconds alone": ("seconds", K % 60, 1, "every 60 s"),
    "mm:ss": ("t", [each[:-5] for each in dated("2026-01-05 00:59:50", K / 10, "%M:%S.%f")], 0.1, "pass the hour"),
    "minutes only": ("time", dated("2026-04-03 12:58:30", 5 * K, "%d/%m/%Y %H:%M"), 5, "only minutes"),
    "seconds only": ("time", dated("2026-04-03 12:58:30.7", K / 10), 0.1, "steps of 1 s"),
    "a fraction": (
        "Hr,Min,Sec,mSec",
        [each[:-3] for each in dated("2026-01-05 09:05:07.1", K / 4, "%H,%M,%S,.%f")],
        0.25,
        "+ mSec",
    ),
    "microseconds": ("Time,usec", dated("2026-01-05 09:05:07.1", K / 4, "%H:%M:%S,%f"), 0.25, "+ usec"),
}


@pytest.mark.parametrize("kind", MENDED)
def test_a_plain_clock_is_mended_with_a_notice(kind, zone):
    zone("Europe/Berlin")
    time, stamps, period_s, notice = MENDED[kind]
    run = import_log(write(stamps, time=time))
    assert_is(run, period_s=period_s)
    assert notice in told(run)
    assert len(import_log("log.csv", until_s=140.2 * period_s)) == 141


def test_an_hour_lost_on_another_day_or_in_utc_stays_a_gap(caplog):
    skipping = K + 3600 * (K >= 150)
    assert_is(import_log(write(dated("2026-03-28 01:57:30", skipping))), gaps=3600)
    assert "--until 149 or --from 3750" in caplog.text
    assert_is(import_log(write(dated("2026-03-29 01:57:30", skipping, "%Y-%m-%dT%H:%M:%SZ"))), gaps=3600)


@given(
    st.sampled_from([16, 24, 31, 32]),
    st.integers(1, 299),
    st.sets(st.integers(2, 297), max_size=20),
    st.integers(0, 99),
)
def test_a_counter_wraps_anywhere_among_lost_rows(bits, wrap, lost, phase):
    kept = np.delete(K, list(lost))
    stamps = (100 * (kept - wrap) + phase) % 2**bits
    run = import_log(write(stamps, ROWS[kept], time="t [ms]"))
    assert_is(run, ROWS[kept], 0.1, len(lost))
    assert np.flatnonzero(run.valid).tolist() == kept.tolist()


@given(st.sampled_from([1, 2, 5, 10, 15]), st.integers(0, 59), st.integers(190, 300))
def test_a_clock_of_minutes_begins_and_ends_anywhere(period_s, second, count):
    stamps = dated("2026-04-13 23:58:00", second + period_s * K[:count], "%d/%m/%Y %H:%M")
    assert_is(import_log(write(stamps, ROWS[:count])), ROWS[:count], period_s)


def offered(message):
    """The stretches that a message offers, as arguments of `import_log`."""
    sides = message.rpartition("give ")[2].split(" or ")
    return [{f"{key}_s": float(value) for key, value in re.findall(r"--(\w+) ([\d.]+)", side)} for side in sides]


@pytest.mark.parametrize("stamps", [K % 150, np.where(K < 150, K + 5000, K - 148), dated("2026-01-01", K % 150, "%T")])
def test_a_restart_gives_both_parts_with_a_gap(caplog, stamps):
    assert_is(import_log(write(stamps)), gaps=9)
    first, second = offered(caplog.messages[0])
    assert_is(import_log("log.csv", **first), ROWS[:150])
    assert_is(import_log("log.csv", **second), ROWS[150:])
    assert len(caplog.messages) == 1
    assert not import_log("log.csv", period_s=20).valid.all()


def test_a_second_header_tells_a_restart_from_a_wrap():
    lines = Path(write((K + 850) % 1000)).read_text().splitlines(keepends=True)
    assert_is(import_log("log.csv"))
    Path("log.csv").write_text("".join([*lines[:151], "Logging to:\n", lines[0], *lines[151:]]))
    assert_is(import_log("log.csv"), gaps=9)


@pytest.mark.parametrize(
    ("stamps", "problem"),
    [
        (dated("2026-01-05 10:00:00", K - 17 * (K >= 150)), "time goes backwards"),
        (K + 1000 - 2 * (K >= 150), "time goes backwards"),
        (K + 1000 - 30.5 * (K >= 150), "time goes backwards"),
        (dated("2026-01-05 10:00:00", K - 8e8 * (K >= 150)), "time goes backwards"),
        (dated("2000-01-01 00:00:00", K + 8e8 * (K >= 150)), "leaps ahead"),
    ],
)
def test_any_other_jump_is_refused_with_options_that_work(stamps, problem):
    with pytest.raises(InputError, match=f"line 152: .*{problem}") as refusal:
        import_log(write(stamps))
    first, second = offered(str(refusal.value))
    assert_is(import_log("log.csv", **first), ROWS[:150])
    assert_is(import_log("log.csv", **second), ROWS[150:])
    assert_is(import_log("log.csv", mapping={"t": "none"}, period_s=1))


@pytest.mark.parametrize("column", [0, 1, 3])
def test_text_outside_the_cut_refuses_nothing(column):
    table = np.column_stack([K, ROWS]).astype(object)
    table[[100, 101, 200], column] = "stop"
    with pytest.raises(InputError, match="line 102: 'stop'") as refusal:
        import_log(write(table[:, 0], table[:, 1:]))
    first, second = offered(str(refusal.value))
    assert_is(import_log("log.csv", **first), ROWS[:100])
    assert_is(import_log("log.csv", **second), ROWS[103 if column == 0 else 102 : 200])
    assert_is(import_log("log.csv", missing=["stop"]), np.delete(ROWS, [100, 101, 200], axis=0), gaps=3)


@pytest.mark.parametrize("stray", [0, -9999, 4e9])
def test_a_stray_stamp_costs_one_row(stray):
    run = import_log(write(np.where(K == 70, stray, 1.8e9 + K)))
    assert_is(run, np.delete(ROWS, 70, axis=0), gaps=1)
    assert ("no time" if stray < 0 else "line 72") in told(run)


@pytest.mark.parametrize("order", [np.r_[:50, 53, 50:53, 54:300], np.r_[:100, 200:300, 100:200], np.r_[:160, 140:300]])
def test_late_rows_are_sorted_and_copies_dropped(order):
    assert_is(import_log(write(K[order], ROWS[order])))


@given(st.integers(0, 1000), st.sampled_from([3, 50, 10_000]), st.booleans())
def test_a_historians_rows_come_in_any_order(seed, lateness, is_wide):
    stamps = np.array(dated("2026-01-05 23:59:30", K[:60]))
    late = np.random.default_rng(seed).uniform(0, lateness, 300)
    if is_wide:
        order = np.argsort((K + late)[:60])
        write(stamps[order], ROWS[order])
    else:
        order = np.argsort(K + late)
        cells = np.column_stack([np.tile(NAMES, 60), ROWS[:60].ravel()])
        write(np.repeat(stamps, 5)[order], cells[order], names=["tag", "value"])
    assert_is(import_log("log.csv"), ROWS[:60])


@pytest.mark.parametrize("night", ["autumn", "spring"])
def test_a_slow_tag_changes_its_clocks_with_the_others(night, caplog, zone):
    zone("Europe/Berlin")
    rows = ROWS.copy()
    rows[:, :2] = np.where(K < 250, 30, 50)[:, None]
    logged = np.ones(rows.shape, bool)
    logged[:, :2] = np.isin(K, [0, 10, 250])[:, None]
    cells = np.column_stack([np.tile(NAMES, 300), rows.ravel()])[logged.ravel()]
    stamps = np.repeat(MENDED[night][1], 5)[logged.ravel()]
    assert_is(import_log(write(stamps, cells, names=["tag", "value"])), rows)
    assert not caplog.text
    by_tag = np.argsort(cells[:, 0], kind="stable")
    import_log(write(stamps[by_tag], cells[by_tag], names=["tag", "value"]))
    assert "out of step" in caplog.text


CHAINED = {
    "elapsed": ("t", K),
    "midnight": ("t", dated("2026-01-31 23:57:30", K, "%T")),
    "dates": ("t", dated("2026-02-01 23:57:30", K, "%d/%m/%Y %T")),
    "date and time": ("Date,Time", dated("2026-01-31 23:57:30", K, "%d.%m.%Y,%T")),
    "autumn": ("t", AUTUMN),
    "micros": MENDED["micros"][:2],
}


@given(
    st.sampled_from(list(CHAINED)), st.sampled_from([60, 149, 150, 151]), st.integers(0, 3), st.permutations(range(3))
)
def test_consecutive_files_are_chained(kind, cut, overlap, given_order):
    time, stamps = CHAINED[kind]
    pieces = [slice(cut), slice(cut, 220), slice(220 - overlap, None)]
    files = [write(stamps[rows], ROWS[rows], f"log{9 + n}.csv", time) for n, rows in enumerate(pieces)]
    run = import_log([files[index] for index in given_order])
    assert_is(run)
    assert "log9.csv, log10.csv, log11.csv follow one another" in told(run)


def test_chains_are_joined_and_a_message_names_the_file():
    Path("logs").mkdir()
    for name, rows in (("monday", slice(100)), ("friday", slice(110, None))):
        write(K[rows], ROWS[rows, :2], f"logs/pumps-{name}.csv", names=NAMES[:2])
        write(K[rows], ROWS[rows, 2:][:, ::-1], f"logs/levels-{name}.csv", names=NAMES[:1:-1])
    assert_is(import_log("logs"), np.delete(ROWS, np.r_[100:110], axis=0), gaps=10)
    with Path("logs/levels-friday.csv").open("a") as file:
        file.write("300,x,1,2\n")
    with pytest.raises(InputError, match=r"line 192 of levels-friday\.csv: 'x'"):
        import_log("logs")


def test_a_historians_files_are_chained_and_separate_runs_are_not():
    cells = np.column_stack([np.tile(NAMES, 300), ROWS.ravel()])
    for name, rows in (("a.csv", slice(700)), ("b.csv", slice(700, None))):
        write(np.repeat(AUTUMN, 5)[rows], cells[rows], name, names=["tag", "value"])
    assert_is(import_log(["b.csv", "a.csv"]))
    with pytest.raises(InputError, match="import the files one at a time"):
        import_log([write(K, name="a.csv"), write(K, name="b.csv")])


CELLS = st.sampled_from(["", "-9999", "-999", "32767", "65535", "1e30", "-inf", "NaN", "#N/A", "Bad", "ERR"])


@given(st.dictionaries(st.integers(1, 298), st.tuples(st.integers(0, 4), CELLS), max_size=60))
def test_codes_in_raw_signals_become_gaps(spoilt):
    table = (100 * ROWS).round().astype(int).astype(object)
    for row, (column, cell) in spoilt.items():
        table[row, column] = cell
    scale = [(0, 0), (100, 1)]
    run = import_log(write(K, table), scales={"h": scale, "u": scale})
    assert_is(run, np.delete(ROWS, list(spoilt), axis=0), gaps=len(spoilt))


def test_a_level_that_drops_out_is_a_gap_and_a_pump_that_stops_is_not():
    rows = ROWS.copy()
    rows[[50, 120], 2] = [0, -1]
    rows[[200, 250], 0] = [0, 0]
    rows[260:270, 1] = -1
    assert_is(import_log(write(K, rows)), np.delete(rows, np.r_[50, 120, 260:270], axis=0), gaps=12)
    assert_is(import_log("log.csv", missing=["none"]), rows)


def test_a_dead_sensor_is_named():
    with pytest.raises(InputError, match="'h2' holds only codes for no reading, such as -9999"):
        import_log(write(K, np.where(np.arange(5) == 3, -9999, ROWS)))


def test_labels_of_faults_are_asked_about_and_saved(cli):
    write(K, np.column_stack([ROWS, np.where(K < 200, 1, -1)]), names=[*NAMES, "fault"])
    assert "holds -1, 1; say which is healthy" in cli("import", "log.csv", "--out", "run", status=2).err
    cli("import", "log.csv", "--out", "run", "--healthy-label", "1", "--save-mapping", "lab.toml")
    assert import_log("log.csv", saved_mapping="lab.toml").fault.tolist() == (K >= 200).tolist()


def test_a_valve_with_no_reading_is_not_called_healthy():
    valve = np.where(K == 250, -9999, 0.4 * (K >= 200))
    run = import_log(write(K, np.column_stack([ROWS, valve]), names=[*NAMES, "leak3"]))
    assert np.flatnonzero(~run.scored).tolist() == [250]


def test_a_rig_with_one_pump(cli):
    write(K, np.delete(ROWS, 1, axis=1), names=["u1", "h1", "h2", "h3"])
    assert "--map u2=none" in cli("import", "log.csv", "--out", "run", status=2).err
    assert "u2 is 0" in cli("import", "log.csv", "--out", "run", "--map", "u2=none").out
    assert_is(load_run("run"), ROWS * [1, 0, 1, 1, 1])
    assert "as h1" in cli("import", "log.csv", "--out", "other", "--map=u2=none", "--map=h1=none", status=2).err


@pytest.mark.parametrize(
    ("day", "name", "samples"),
    [("2026-03-29", "Europe/Berlin", 300), ("2026-03-22", "Europe/Berlin", 3900), ("2026-03-29", "UTC", 3900)],
)
def test_a_skipped_hour_is_a_gap_unless_the_clocks_went_forward(zone, day, name, samples):
    zone(name)
    assert len(import_log(write(dated(f"{day} 01:57:30", K + 3600 * (K >= 150)), time="t"))) == samples
