"""Takes the manual's screenshots from the running app: python scripts/screenshots.py [--out DIR] [--size 1366x768]"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from environment import ROOT

TIMEOUT_S = 120


def take(out: Path, width: int, height: int) -> None:
    from gui.app import application
    from gui.window import MainWindow
    from rig import Clog, Emulator, Station

    app, window = application(), MainWindow()
    session = window.session

    def wait(condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(window.footer.message.text)
            app.processEvents()
            time.sleep(0.005)

    def pause(seconds: float) -> None:
        until = time.monotonic() + seconds
        wait(lambda: time.monotonic() > until)

    def shoot(name: str, shown: Any = window) -> None:
        pause(0.7)
        shown.grab().save(str(out / f"{name}.png"))

    window.resize(width, height)
    window.show()
    try:
        wait(lambda: len(session.history) > 1)
        window.header.speed.setCurrentIndex(4)
        wait(lambda: len(session.history) > 170)
        window.operate.note.setText("valve checked")
        window.operate.note.returnPressed.emit()
        wait(lambda: len(session.history) > 230)
        window.operate.faults.inject.click()
        wait(lambda: len(session.history) > 340)
        shoot("operate")
        window.operate.faults.end.click()
        wait(lambda: not any(alarm.active for alarm in session.alarms))
        window.operate.alarms.acknowledge.click()
        window.operate.steering.setCurrentWidget(window.operate.schedule)
        window.operate.schedule.edit.click()
        wait(window.operate.schedule.dialog.run.isEnabled)
        shoot("schedule", window.operate.schedule.dialog)
        window.operate.schedule.dialog.close()
        window.operate.run_name.setText("clogged outlet")
        window.operate.new_run.click()
        session.command(lambda rig: rig.inject(Clog(pipe="outlet", blockage=0.2), after=120, samples=100))
        wait(lambda: 250 < len(session.history) < 340 and not any(alarm.active for alarm in session.alarms))
        window.operate.alarms.acknowledge.click()
        window.go_to("Review")
        wait(lambda: len(window.review.runs.table.content.rows) == 2)
        window.review.runs.table.selectRow(1)
        window.review.open_chosen.click()
        wait(lambda: window.review.result)
        pause(0.3)
        window.review.runs.table.selectRow(0)
        window.review.overlay.click()
        wait(lambda: window.review.plots.second)
        window.review.cursor_s.set_value(1000)
        shoot("review")
        window.go_to("Operate")
        window.operate.steering.setCurrentWidget(window.operate.blind)
        window.operate.blind.chance.seed(3)
        pause(0.3)
        window.operate.blind.begin.click()
        pause(3)
        shoot("blind-trial")
        session.reveal()
        window.go_to("Campaign")
        pause(0.3)
        window.campaign.start.click()
        wait(lambda: not window.campaign.running)
        shoot("campaign")
        with Emulator("rough", empty=True) as device:
            window.go_to("Connect")
            window.connection.choose(Station.create("Lab rig", device.url))
            wait(lambda: not session.tasks)
            window.go_to("Wiring")
            window.wiring.begin_from("rough")
            wait(lambda: window.wiring.live)
            shoot("wiring")
            window.wiring.save.click()
            wait(window.setup.isVisible)
            for step in ("wiring", "watchdog", "calibration", "commissioning"):
                pause(0.3)
                window.setup.rows[step].button.click()
                if step == "commissioning":
                    wait(lambda: window.setup.question.text)
                    shoot("set-up")
                wait(lambda: window.footer.go_on.click() or not session.tasks)
            window.go_to("Design")
            shoot("design")
            window.design.pages.setCurrentIndex(1)
            shoot("make-detectors")
            window.go_to("Connect")
            pause(0.3)
            window.connection.connect_button.click()
            wait(lambda: not session.tasks)
            window.connection.data_folder.setText("Documents/tankrig")  # not this machine's temporary folder
            shoot("connect")
            window.close()
    finally:
        window.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "images")
    parser.add_argument("--size", default="1366x768")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tankrig-") as folder:
        os.environ |= {"TANKRIG_STATE_DIR": folder, "TANKRIG_DATA_DIR": folder, "QT_FONT_DPI": "96"}
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        take(arguments.out, *map(int, arguments.size.split("x")))


if __name__ == "__main__":
    main()
