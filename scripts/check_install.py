"""Installs tankrig outside the checkout, and runs the demo, a report and the app from an awkward folder.

python scripts/check_install.py         from a freshly built wheel
python scripts/check_install.py --git   from the checkout's last commit, by git URL
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import ROOT

_OPEN_THE_APP = """
from qtpy.QtCore import QTimer
from gui.app import application
from gui.window import MainWindow
app, window = application(), MainWindow()
window.show()
window.open_manual("Operate")
assert "Start" in window.manual.text.toPlainText()
timer = QTimer(interval=100, timeout=lambda: len(window.session.history) > 20 and window.close())
timer.start()
app.exec()
assert len(window.session.history) > 20
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        base = Path(temporary)
        work, programs = base / "mes données été", base / "venv" / ("Scripts" if os.name == "nt" else "bin")
        work.mkdir()
        (work / "models.py").write_text("raise SystemExit('the user’s models.py was imported')", encoding="utf-8")
        private = {"TANKRIG_STATE_DIR": str(base), "TANKRIG_DATA_DIR": str(work), "QT_QPA_PLATFORM": "offscreen"}

        def run(*command: str | Path) -> bytes:
            return subprocess.check_output(command, cwd=work, env=os.environ | private, timeout=900)

        run(sys.executable, "-P", "-m", "venv", base / "venv")
        if "--git" in sys.argv:
            source = f"git+{ROOT.as_uri()}"
        else:
            run(programs / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", base, ROOT)
            source = str(next(base.glob("*.whl")))
        run(programs / "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check", source)
        designs = json.loads(run(programs / "tankrig", "demo", "--out", "démo", "--json"))["designs"]
        run(programs / "tankrig", "report", "démo/trial", "--design", "leak")
        run(programs / "tankrig-gui", "--help")
        run(programs / "python", "-P", "-c", _OPEN_THE_APP)
        print(f"Installed from {Path(source).name}: the demo scored {len(designs)} designs, and the app ran.")


if __name__ == "__main__":
    main()
