"""Code pages, batch files, sleep and launchers."""

import ctypes
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import changed, patient, wait_until

from rig import Emulator, Rig, save_profile
from rig.campaigns.notify import Notifier
from rig.loop import awake

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="for Windows")

CONTINUOUS, SYSTEM_REQUIRED = 0x80000000, 1


def test_redirected_output_keeps_every_letter(monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    save_profile(changed().model_copy(update={"name": "γ Łódź 水槽"}), "lab.toml")
    assert "γ Łódź 水槽".encode() in subprocess.check_output([sys.executable, "-m", "rig", "profile", "lab.toml"])


def test_notify_finds_a_batch_file_by_its_bare_name(tmp_path, monkeypatch, caplog):
    Path("tools").mkdir()
    Path("tools/tell.bat").write_text("@echo %TANKRIG_EVENT% %1> told.txt\n")
    monkeypatch.setenv("PATH", str(tmp_path / "tools"), prepend=";")
    notifier = Notifier(["tell", "me"], tmp_path)
    notifier.send("trip", "a message")
    notifier.wait()
    assert not caplog.text
    assert Path("told.txt").read_text().split() == ["trip", "me"]


def test_the_computer_is_kept_awake_while_real_pumps_run():
    def state_of_the_loop():
        """Windows tells a thread's state only as the one before a change."""
        ask = ctypes.WinDLL("kernel32").SetThreadExecutionState
        ask.argtypes, ask.restype = [ctypes.c_uint], ctypes.c_uint
        state = rig._call(lambda: ask(CONTINUOUS))
        rig._call(lambda: awake._ask_windows(state))
        return state

    with Emulator(patient(), as_hardware=True) as device, Rig(device.url, patient(link={"timeout_s": 5})) as rig:
        rig.start()
        assert state_of_the_loop() == CONTINUOUS | SYSTEM_REQUIRED
        rig.stop()
        wait_until(lambda: not state_of_the_loop() & SYSTEM_REQUIRED)


def test_the_app_has_no_console():
    program = Path(sysconfig.get_path("scripts"), "tankrig-gui.exe").read_bytes()
    (header,) = struct.unpack_from("<I", program, 0x3C)
    assert struct.unpack_from("<H", program, header + 92) == (2,)  # IMAGE_SUBSYSTEM_WINDOWS_GUI


def test_the_shortcut_opens_the_app(tmp_path, monkeypatch):
    from gui import shortcut

    monkeypatch.setattr(shortcut, "desktop", lambda: tmp_path)
    shortcut.make_shortcut()
    made = shortcut.make_shortcut()
    assert Path(shortcut.QFile.symLinkTarget(str(made))).samefile(
        Path(sysconfig.get_path("scripts"), "tankrig-gui.exe")
    )
