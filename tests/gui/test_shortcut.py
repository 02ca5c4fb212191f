import sys
from pathlib import Path

import pytest

from gui import app, shortcut


@pytest.mark.skipif(sys.platform != "linux", reason="tests/windows has its own")
def test_the_shortcut_names_the_program(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(shortcut, "desktop", lambda: tmp_path)
    monkeypatch.setattr(shortcut.shutil, "which", lambda *_, **__: "/my 100% $lab/tankrig-gui")
    assert app.main(["--shortcut"]) == 0
    assert r'Exec="/my 100%% \\$lab/tankrig-gui"' in Path("tankrig.desktop").read_text()
    assert "tankrig.desktop" in capsys.readouterr().out


def test_with_no_console_what_is_printed_is_kept(monkeypatch, tmp_path):
    monkeypatch.setattr(app.platformdirs, "user_log_path", lambda *_, **__: tmp_path)
    with monkeypatch.context() as no_console:
        no_console.setattr(sys, "stdout", None)
        no_console.setattr(sys, "stderr", None)
        with pytest.raises(SystemExit):
            app.main(["--prot"])
        sys.stdout.close()
    assert "--prot" in Path("app.log").read_text()
