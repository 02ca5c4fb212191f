"""Each reader on generated files, whole and damaged."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile
from pathlib import Path

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
import scipy.io
from helpers import MAT_IO_FILES
from hypothesis import given, settings
from hypothesis import strategies as st

from gui.parts.files import LOG_FILES
from models import InputError
from rig import import_log
from rig.tables.formats import FORMATS
from rig.tables.reading import read_table

INPUTS = Path(__file__).parents[2] / "data" / "inputs"
NAMES = ["u1", "u2", "h1", "h2", "h3"]
UNITS = ["l/min", "l/min", "mm", "mm", "mm"]


def structs(records):
    array = np.empty((1, len(records)), [(key, object) for key in records[0]])
    for index, record in enumerate(records):
        array[0, index] = tuple(record.values())
    return array


def lvm(signals, random):
    mark, x_columns = random.choice([".", ","]), random.choice(["No", "Multi"])
    gap = "\t\t" if x_columns == "Multi" else "\t"
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"Decimal_Separator\t{mark}", f"X_Columns\t{x_columns}"]
    lines.append("***End_of_Header***\t")
    half = len(signals[0][0]) // 2
    for rows in (slice(half), slice(half, None)):  # two segments, each counting from its own start
        t = signals[0][0][rows]
        about = {"Samples": len(t), "Date": "2026/03/04", "Time": f"10:{t[0] // 60:02.0f}:{t[0] % 60:06.3f}", "X0": 0}
        about["Delta_X"] = t[1] - t[0]
        lines += ["\t", "Channels\t5" + gap * 5, "Y_Unit_Label\t" + gap.join(UNITS)]
        lines += [f"{key}\t" + gap.join([str(value).replace(".", mark)] * 5) for key, value in about.items()]
        lines += [
            "***End_of_Header***",
            "X_Value\t" + ("\tX_Value\t" if gap != "\t" else gap).join(NAMES) + "\tComment",
        ]
        for time, *values in zip(t - t[0], *(v[rows] for _, v in signals), strict=True):
            cells = [f"{time}\t{value}" for value in values] if gap != "\t" else ["", *map(str, values)]
            lines.append("\t".join(cells).replace(".", mark))
    Path("log.lvm").write_text("\r\n".join(lines) + "\r\n")
    return "log.lvm"


def tdms(signals, random):
    with nptdms.TdmsWriter("log.tdms") as writer:
        for name, unit, (t, values) in zip(NAMES, UNITS, signals, strict=True):
            start = np.datetime64("2026-03-04T10:00:00") + np.timedelta64(int(1000 * t[0]), "ms")
            about = {"wf_increment": t[1] - t[0], "wf_start_time": start, "unit_string": unit}
            writer.write_segment([nptdms.ChannelObject(f"group {name[0]}", name, values, about)])
    return "log.tdms"


def twincat(signals, random):
    separator = random.choice(["\t", ";"])
    rows = [
        ["Name", "scope"],
        ["File", "x.csv"],
        ["Starttime of export", "1" * 18],
        ["Endtime of export", "1" * 18],
        [],
    ]
    for key, texts in {"Name": [f"MAIN.{n}" for n in NAMES], "Data-Type": ["REAL64"] * 5, "Unit": UNITS}.items():
        rows.append([cell for text in texts for cell in (key, text + " (Quantity)" * (key == "Unit"))])
    for index in range(max(len(t) for t, _ in signals)):
        pairs = [(1000 * t[index], v[index]) if index < len(t) else (" ", " ") for t, v in signals]
        rows.append([str(cell).replace(".", ",") for pair in pairs for cell in pair])
    Path("log.csv").write_text("".join(separator.join(row) + "\n" for row in rows) + "EOF")
    return "log.csv"


def dspace(signals, random):
    axes = [{"Name": "raster", "Data": 1000 * t, "Unit": "ms"} for t, _ in signals]
    records = [
        {"Name": "Out1", "Data": values, "Unit": unit, "Path": f"Model Root/{name}", "XIndex": index}
        for index, (name, unit, (_, values)) in enumerate(zip(NAMES, UNITS, signals, strict=True), 1)
    ]
    scipy.io.savemat("log.mat", {"rec": {"X": structs(axes), "Y": structs(records)}}, do_compression=True)
    return "log.mat"


def scopes(signals, random):
    content = {
        f"scope_{name}": {"time": t[:, None], "signals": {"values": values[:, None], "label": f"{name} [{unit}]"}}
        for name, unit, (t, values) in zip(NAMES, UNITS, signals, strict=True)
    }
    scipy.io.savemat("log.mat", content)
    return "log.mat"


def stamp(seconds):
    return str(np.datetime64("2026-03-04T23:59:50") + np.timedelta64(int(1000 * seconds), "ms")).replace("T", " ")


def tagged(signals, random):
    rows = [
        (stamp(time), name, str(value), unit, "Good")
        for name, unit, (t, values) in zip(NAMES, UNITS, signals, strict=True)
        for time, value in zip(t, values, strict=True)
    ]
    rows = sorted(rows) if random.random() < 0.5 else rows
    Path("log.csv").write_text("".join(",".join(row) + "\n" for row in [("When,Tag,Value,Unit,Quality",), *rows]))
    return "log.csv"


def folder(signals, random):
    Path("logs").mkdir(exist_ok=True)
    for name, unit, (t, values) in zip(NAMES, UNITS, signals, strict=True):
        rows = "".join(f"{stamp(time)};{value} {unit}\n" for time, value in zip(t, values, strict=True))
        Path(f"logs/{name}.csv").write_text("Timestamp;Value\n" + rows)
    return "logs"


def sparse(signals, random):
    columns = [dict(zip(t, map(str, values), strict=True)) for t, values in signals]
    rows = [[str(time), *(column.get(time, "") for column in columns)] for time in sorted(set().union(*columns))]
    Path("log.csv").write_text("".join(",".join(row) + "\n" for row in [["t", *NAMES], ["s", *UNITS], *rows]))
    return "log.csv"


def paired(signals, random):
    rows = [[cell for name, unit in zip(NAMES, UNITS, strict=True) for cell in (f"{name} Time", f"{name} ({unit})")]]
    for index in range(max(len(t) for t, _ in signals)):
        rows.append([cell for t, v in signals for cell in ((t[index], v[index]) if index < len(t) else (None, None))])
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("log.xlsx")
    return "log.xlsx"


@pytest.mark.parametrize("write", [lvm, tdms, twincat, dspace, scopes, tagged, folder, sparse, paired])
@settings(max_examples=8)
@given(seed=st.integers(0, 10_000), period_s=st.sampled_from([0.5, 2, 5]), faster=st.sampled_from([1, 2, 4]))
def test_any_signals_come_back_in_their_units_on_the_levels_times(write, seed, period_s, faster):
    random, count = np.random.default_rng(seed), 12 + seed % 9
    faster, early = (1, 0) if write is lvm else (faster, seed % 3)
    t, levels = period_s * (early + np.arange(count)), random.uniform(15, 50, (count, 3)).round(2)
    flows = random.uniform(10, 90, ((early + count) * faster, 2)).round(1)
    pump_t = period_s / faster * np.arange(len(flows))
    signals = [(pump_t, (0.06 * each).round(4)) for each in flows.T] + [(t, (10 * each).round(1)) for each in levels.T]
    run = import_log(write(signals, random))
    assert run.t == pytest.approx(t - t[0])
    assert run.levels == pytest.approx(levels)
    assert run.flows == pytest.approx(flows.reshape(-1, faster, 2).mean(axis=1)[early:], abs=1e-4)


def zipped(data, name="log.csv"):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, data)
    return archive.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize(
    ("pack", "file"), list(zip(PACKERS, ["ref_log.csv", "dspace.mat", "old.xls", "labview.tdms"], strict=True))
)
def test_a_compressed_log_opens_unless_it_is_cut_short(pack, file):
    packed = pack((INPUTS / file).read_bytes())
    Path("log").write_bytes(packed)
    assert import_log("log").levels[-1].tolist() == [43.9, 16.95, 28.56]
    Path("log").write_bytes(packed[:-20])
    with pytest.raises(InputError, match="cut short"):
        import_log("log")


def test_whatever_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("rig.tables.table.MAX_TABLE_MB", 0.2)
    zeros = np.zeros(30_000)
    for number, pack in enumerate([*PACKERS, lambda data: zipped(data, "xl/worksheets/sheet1.xml")]):
        Path(f"big{number}").write_bytes(pack(b"0,0,0,0\n" * 30_000))
    scipy.io.savemat("big.mat", {"note": "x" * 300_000}, do_compression=True)
    with h5py.File("big73.mat", "w", userblock_size=512) as file:
        file.create_dataset("y", data=zeros, compression="gzip")
    with nptdms.TdmsWriter("big.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("group", "y", zeros.astype(np.int8))])
    files = list(Path().glob("big*"))
    assert len(files) == 8
    for file in files:
        with pytest.raises(InputError, match=r"unpacks to more than the limit of 0\.2 MB"):
            read_table(file)


DAMAGED = ["labview.lvm", "labview.tdms", "old.xls", "twincat.csv", "dspace.mat", "v73.mat", "long_format.csv"]


@pytest.mark.parametrize("name", DAMAGED[:-1])
@pytest.mark.parametrize("share", [0.05, 0.4, 0.8])
def test_a_file_cut_short_is_refused(name, share):
    data = (INPUTS / name).read_bytes()
    Path(name).write_bytes(data[: int(share * len(data))].rstrip())
    with pytest.raises(InputError, match=r"cut short|ends before"):
        import_log(name)


@pytest.mark.parametrize("name", DAMAGED)
@settings(max_examples=25)
@given(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4))
def test_damage_gives_a_result_or_a_refusal(name, where, lost, added):
    data = (INPUTS / name).read_bytes()
    cut = int(where * len(data))
    Path(name).write_bytes(data[:cut] + added + data[cut + lost :])
    try:
        import_log(name)
    except InputError as error:
        assert str(error).startswith(name)


def test_damage_that_would_crash_the_matlab_library_is_refused_first():
    scipy.io.savemat("log.mat", {"y": np.ones(9)})
    data = bytearray(Path("log.mat").read_bytes())
    data[-80] = 200  # the type of the numbers
    Path("log.mat").write_bytes(data)
    with pytest.raises(InputError, match="damaged near byte"):
        read_table("log.mat")


def test_the_advice_on_a_file_cut_short_works():
    for name, ending in (("labview.lvm", b""), ("twincat.csv", b"EOF")):
        data = (INPUTS / name).read_bytes()[:-300]
        Path(name).write_bytes(data[: data.rindex(b"\n") + 1] + ending)
        assert 25 < len(import_log(name)) < 40


def test_a_last_line_that_was_cut_within_a_number_is_not_believed(caplog):
    Path("log.csv").write_bytes((INPUTS / "ref_log.csv").read_bytes().rstrip())
    assert len(import_log("log.csv")) == 40
    Path("log.csv").write_bytes((INPUTS / "ref_log.csv").read_bytes().rstrip()[:-4])
    assert len(import_log("log.csv")) == 39
    assert "line 41, which seems cut short" in caplog.text


def test_a_pickle_beside_a_labview_file_is_neither_read_nor_written(monkeypatch):
    monkeypatch.setattr(pickle, "load", lambda *_: pytest.fail("a pickle was loaded"))
    Path("log.lvm").write_bytes((INPUTS / "labview.lvm").read_bytes())
    Path("log.lvm.pkl").write_bytes(b"untouched")
    assert len(import_log("log.lvm")) == 40
    assert Path("log.lvm.pkl").read_bytes() == b"untouched"


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("gbk", "水箱液位"),
        ("cp1251", "Уровень воды"),
        ("shift_jis", "タンクの水位"),
        ("cp1252", "Vazão medição"),
        ("cp1252", "Höhe"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_told(encoding, name):
    Path("log.csv").write_text(f"t,{name} 1,{name} 2\n0,1,2\n5,3,4\n", encoding)
    table = read_table("log.csv")
    assert table.columns[1].label == f"{name} 1"
    assert "--encoding" in table.remarks[0]


def test_every_matlab_variable_and_sheet_is_used_or_listed():
    log = {name: np.linspace(20, 30, 9) for name in NAMES} | {"t": np.arange(9.0)}
    others = {"gain": 2.0, "who": "me", "cube": np.ones((2, 3, 4)), "p": {"area": [1.0, 2, 3]}, "z": np.ones(9) * 1j}
    scipy.io.savemat("log.mat", log | others)
    said = [event.text for event in import_log("log.mat").events if event.text.startswith("left out")]
    assert [text.split("'")[1] for text in said] == ["gain", "who", "cube", "z", "area"]
    book = openpyxl.Workbook()
    for row in [list(log), *np.column_stack(list(log.values())).tolist()]:
        book.active.append(row)
    book.create_sheet("notes").append(["The valve stuck"])
    book.save("log.xlsx")
    assert any("left out sheet 'notes'" in event.text for event in import_log("log.xlsx").events)


def test_messages_and_file_dialogs_follow_the_declared_formats(cli):
    Path("empty.csv").touch()
    message = cli("import", "empty.csv", "--out", "run", status=2).err
    for each in FORMATS:
        assert each.name in message and all(f"*{ending}" in LOG_FILES for ending in each.endings)


@pytest.mark.parametrize("file", ["scope_log.mat", "dspace.mat", "two_structs.mat", "train.mat"])
def test_plain_matlab_files_need_no_mat_io(file, monkeypatch):
    path = Path(__file__).parents[2] / "data/inputs" / file
    with_it = read_table(path).columns
    monkeypatch.setitem(sys.modules, "matio", None)
    without = read_table(path).columns
    assert [each.label for each in without] == [each.label for each in with_it] != []
    assert all(np.array_equal(a.values, b.values) for a, b in zip(without, with_it, strict=True))


@pytest.mark.parametrize("file", MAT_IO_FILES)
def test_without_mat_io_the_files_that_need_it_say_so(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(InputError, match=rf"{file}.*need the package mat-io.*-v7"):
        read_table(Path(__file__).parents[2] / "data/inputs" / file)
