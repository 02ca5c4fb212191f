"""Installs tankrig outside the checkout, and runs the demo, a report and the app from an awkward folder.

xvfb-run -a python scripts/check_install.py [--git] [--force PyQt5==5.15.13]

It takes the newest versions that pyproject.toml allows, as a user's `pip install` does.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import ROOT

STEP_TIMEOUT_S = 1200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--git", action="store_true", help="from the last commit by git URL, not from a new wheel")
    parser.add_argument("--force", metavar="PIN", help="then put in this broken version, with which the app must fail")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        base = Path(temporary)
        work, programs = base / "mes données été", base / "venv" / ("Scripts" if os.name == "nt" else "bin")
        work.mkdir()
        (work / "models.py").write_text("raise SystemExit('the user’s models.py was imported')", encoding="utf-8")
        private = {"TANKRIG_STATE_DIR": str(base), "TANKRIG_DATA_DIR": str(work)}

        def run(*command: str | Path) -> str:
            environment = os.environ | private
            return subprocess.check_output(command, cwd=work, env=environment, timeout=STEP_TIMEOUT_S, encoding="utf-8")

        run(sys.executable, "-P", "-m", "venv", base / "venv")
        if options.git:
            source = f"git+{ROOT.as_uri()}"
        else:
            run(programs / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", base, ROOT)
            source = str(next(base.glob("*.whl")))
        install = (programs / "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check")
        check_app = (programs / "python", "-P", ROOT / "scripts/check_app.py")
        run(*install, source)
        designs = json.loads(run(programs / "tankrig", "demo", "--out", "démo", "--json"))["designs"]
        run(programs / "tankrig", "report", "démo/trial", "--design", "leak")
        run(programs / "tankrig-gui", "--help")
        print(f"Installed from {Path(source).name}: the demo scored {len(designs)} designs.\n{run(*check_app)}")
        if options.force:
            run(*install, "--no-deps", options.force)
            try:
                run(*check_app)
            except subprocess.CalledProcessError as failure:
                print(f"With {options.force} the check of the app fails, as it must: status {failure.returncode}.")
            else:
                sys.exit(f"The check of the app passed with {options.force}, so it would miss such a crash.")


if __name__ == "__main__":
    main()
