import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from designs import load_design
from models import InputError
from rig import import_log, load_profile, load_run
from rig.campaigns.plan import load_plan
from rig.campaigns.store.folder import CampaignFolder
from rig.campaigns.summary import summarise

SAMPLES = Path(__file__).parents[2] / "data" / "format-1"
ROWS = np.column_stack([5 * np.arange(40), np.random.default_rng(0).normal([39, 12, 45, 15, 30], 1, (40, 5)).round(2)])
HEADER = "t,u1,u2,h1,h2,h3"


def text(header=HEADER, rows=ROWS, separator=","):
    return "\n".join([header, *(separator.join(f"{value:.10g}" for value in row) for row in rows)]) + "\n"


def clocked(prefix, start):
    stamps = (
        f"{prefix}{(start + t) // 3600 % 24:02}:{(start + t) // 60 % 60:02}:{t % 60:02}" for t in range(0, 200, 5)
    )
    return "\n".join(map(",".join, zip(["Time", *stamps], text(HEADER[2:], ROWS[:, 1:]).split(), strict=True)))


GERMAN = "Zeit [s];Pumpe 1 [cm³/s];Pumpe 2 [cm³/s];Füllstand 1 [cm];Füllstand 2 [cm];Füllstand 3 [cm]"
FORMS = {
    "bom": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": text(HEADER.upper().replace(",", "\t"), separator="\t").encode("utf-16"),
    "german": text(GERMAN, separator=";").replace(".", ",").encode("cp1252"),
    "titles": ("Three tanks, run 4\n\n" + text().replace("\n", "\n,,,,,\n")).encode(),
    "units": text(HEADER + "\nms,l/min,l/min,mm,mm,m", ROWS * [1000, 0.06, 0.06, 10, 10, 0.01]).encode(),
    "spaces": text("# time pump1 pump2 level1 level2 level3", separator="  ").encode(),
    "reordered": text("h3,h1,h2,u2,u1,t", ROWS[:, [5, 3, 4, 2, 1, 0]]).encode(),
    "zeros": text(rows=np.vstack([[[-10] + [0] * 5, [-5] + [0] * 5], ROWS])).encode(),
    "repeated row": text(rows=np.insert(ROWS, 9, ROWS[9], axis=0)).encode(),
    "row with no time": text().replace("\n50,", "\n,39,12,45,15,30\n50,").encode(),
    "midnight": clocked("", 86_340).encode(),
    "dates": clocked("21.12.2026 ", 3600).encode(),
}


def assert_is_the_log(run):
    np.testing.assert_allclose(np.column_stack([run.t, run.flows, run.levels]), ROWS, atol=1e-6)
    assert run.valid.all()


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_gives_the_clean_run(form):
    Path("log.txt").write_bytes(FORMS[form])
    assert_is_the_log(import_log("log.txt"))


def test_a_loggers_code_for_no_reading_becomes_a_gap():
    Path("log.csv").write_text(text(rows=np.where(ROWS[7, 5] == ROWS, -9999, ROWS)))
    run = import_log("log.csv")
    assert np.flatnonzero(~run.valid).tolist() == [7]
    assert any("line 9: -9999" in event.text for event in run.events)


def test_matlab_arrays_and_workbooks():
    scipy.io.savemat("log.mat", {"t": ROWS[:, 0], "u": ROWS[:, 1:3], "h": ROWS[:, 3:].T})
    book = openpyxl.Workbook()
    for row in (["My run"], [], HEADER.split(","), *ROWS.tolist()):
        book.active.append(row)
    book.save("log.xlsx")
    assert_is_the_log(import_log("log.mat"))
    assert_is_the_log(import_log("log.xlsx"))


def test_map_time_scale_and_leak(cli):
    Path("log.csv").write_text(text("t,u1,u2,A,B,C", ROWS * [3, 1, 1, 1, 1, 1]))
    assert "--map h1=COLUMN" in cli("import", "log.csv", "--out", "run", status=2).err
    flags = ["--map", "h1=A", "--map", "h2=b", "--map", "h3=6", "--time-scale", 1 / 3, "--leak", "3@300"]
    assert "h3 is 'C' (cm, assumed)" in cli("import", "log.csv", "--out", "run", *flags).out
    assert_is_the_log(load_run("run"))
    assert load_run("run").fault.argmax() == 20


def test_resampling_keeps_the_pumped_volume():
    random = np.random.default_rng(0)
    t = np.append(0, random.uniform(0.2, 0.8, 400).cumsum())
    flows, levels = random.uniform(0, 80, (401, 2)), [45, 15, 30] + 0.01 * t[:, None]
    Path("log.csv").write_text(text(rows=np.column_stack([t, flows, levels])))
    run = import_log("log.csv", period_s=5)
    held = np.diff(np.minimum(t, run.t[-1]))
    assert 5 * run.flows[:-1].sum(axis=0) == pytest.approx(held @ flows[:-1])
    assert run.levels[:, 0] == pytest.approx(45 + 0.01 * run.t)


def test_gaps_are_invalid_and_never_filled():
    rows = ROWS.copy()
    rows[20, 3] = np.nan
    Path("log.csv").write_text(text(rows=np.delete(rows, [10, 11], axis=0)).replace("nan", ""))
    assert np.flatnonzero(~import_log("log.csv").valid).tolist() == [10, 11, 20]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(rows=ROWS * [1, 1, 1, 10, 10, 10]), "--unit h="),
        (text("t,u1,u2,h1 [V],h2,h3"), "unit 'V'"),
        (text("t,u1,u2,h1,h2,level 2"), "could be h2"),
        (text(rows=ROWS[[0, 1, 2, 19, 20, 21, 9, 10]]), "line 8: time goes backwards"),
        (text().replace("\n50,", "\n50,x"), "line 12"),
        (text() + text("t,u1,u2,h1,h3,h2"), "line 42 is the header again, in another order"),
        ("", "no table"),
    ],
)
def test_an_ambiguous_file_names_the_cause(cli, content, cause):
    Path("log.csv").write_text(content)
    assert cause in cli("import", "log.csv", "--out", "run", status=2).err


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "mat"])
def test_exports_come_back_the_same(cli, recorded, suffix):
    cli("export", recorded / "leak", "--out", f"run.{suffix}")
    original, again = load_run(recorded / "leak"), import_log(f"run.{suffix}")
    for name in ("t", "levels", "flows", "leaks", "fault"):
        np.testing.assert_allclose(getattr(again, name), getattr(original, name))
    if suffix == "xlsx":
        note = openpyxl.load_workbook("run.xlsx")["events"]
        assert {cell.data_type for cell in note["C"]} == {"s"}


READERS = {
    "profile.toml": load_profile,
    "plan.toml": load_plan,
    "leak.json": load_design,
    "parity.json": load_design,
    "run/samples.csv": lambda path: (import_log(path), load_run(path.parent)),
    "run/run.json": lambda path: load_run(path.parent),
    "run/events.jsonl": lambda path: load_run(path.parent),
    "campaign/campaign.json": lambda path: CampaignFolder(path.parent),
    "campaign/journal.jsonl": lambda path: summarise(CampaignFolder(path.parent)),
}


@pytest.mark.parametrize("name", READERS)
@given(st.floats(0, 1), st.integers(0, 40) | st.just(10**9), st.binary(max_size=3) | st.sampled_from([b"-", b"e99"]))
def test_damage_gives_a_result_or_a_refusal(name, where, lost, added):
    path, data = Path(shutil.copytree(SAMPLES, "copy", dirs_exist_ok=True)) / name, (SAMPLES / name).read_bytes()
    cut = int(where * len(data))
    path.write_bytes(data[:cut] + added + data[cut + lost :])
    try:
        READERS[name](path)
    except InputError as error:
        assert "copy" in str(error)


@given(st.floats(0, 1))
def test_a_run_cut_anywhere_keeps_its_whole_rows_unchanged(where):
    folder, data = (
        Path(shutil.copytree(SAMPLES / "run", "run", dirs_exist_ok=True)),
        (SAMPLES / "run/samples.csv").read_bytes(),
    )
    cut = max(data.index(b"\n"), int(where * len(data)))
    (folder / "samples.csv").write_bytes(data[:cut])
    run, whole = load_run(folder), load_run(SAMPLES / "run")
    assert len(run) >= data[:cut].count(b"\n") - 1
    for name, column in run.columns().items():
        np.testing.assert_array_equal(column, whole.columns()[name][: len(run)])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["profile.toml", "plan.toml", "leak.json"])
def test_documents_as_windows_saves_them(caplog, name, encoding):
    Path(name).write_text((SAMPLES / name).read_text("utf-8"), encoding, newline="\r\n")
    assert READERS[name](name) == READERS[name](SAMPLES / name)
    assert ("not UTF-8" in caplog.text) == (encoding == "cp1252" and name == "plan.toml")


def test_a_column_added_in_a_spreadsheet_costs_no_row():
    samples = Path(shutil.copytree(SAMPLES / "run", "run")) / "samples.csv"
    samples.write_text(samples.read_text().replace("\n", ",\n").replace(",\n", ",remark\n", 1))
    assert len(load_run("run")) == 40


@pytest.mark.parametrize(("cut", "done"), [(1, 4), (2, 0)])
def test_a_journal_is_torn_only_if_its_last_entry_is(cut, done):
    journal = Path(shutil.copytree(SAMPLES / "campaign", "campaign")) / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-cut])
    CampaignFolder("campaign").add_audits([], "", [(0, 0)], 0)
    assert (CampaignFolder("campaign").done, CampaignFolder("campaign").audits) == (done, [])
