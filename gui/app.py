"""The `tankrig-gui` command. Qt is loaded only once it is known to work."""

import argparse
import signal
import sys
from collections.abc import Sequence
from typing import Any

from gui.display import display_problem

_STYLE = """
QPushButton#stop { background: #b3261e; color: white; font-weight: bold; padding: 7px 26px; border-radius: 4px; }
QPushButton#stop:focus, QPushButton#stop:pressed { background: #7f1710; text-decoration: underline; }
QPushButton#start { padding: 6px 18px; }
QPushButton#main, QPushButton#start, QGroupBox, QLabel#heading { font-weight: bold; }
QLabel#hint { color: #46525e; }
QTabBar::tab { padding: 5px 14px; }
"""


def application() -> Any:
    import pyqtgraph as pg
    from qtpy.QtGui import QColor, QPalette

    app = pg.mkQApp("tankrig")
    app.setStyle("Fusion")
    app.setPalette(QPalette(QColor("#f1f3f5")))  # the drawing and the banners are made for a light theme
    if app.primaryScreen().availableGeometry().height() < 900 and (font := app.font()).pointSize() > 10:
        font.setPointSize(10)  # so that everything fits a small laptop
        app.setFont(font)
    app.setStyleSheet(_STYLE)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="tankrig-gui", description="The front panel of the three-tank apparatus.")
    parser.add_argument("--port", metavar="URL", help="connect to this port; nothing moves before Start")
    parser.add_argument("--profile", metavar="NAME|FILE", help="use this profile for the apparatus from now on")
    parser.add_argument("--apparatus", metavar="NAME", help="connect to this named apparatus")
    options = parser.parse_args(arguments)
    if options.apparatus and options.port:
        parser.error("--apparatus has its own port; leave out --port")
    if problem := display_problem():
        print(problem, file=sys.stderr)
        return 2
    app = application()
    from gui.window import MainWindow
    from rig.loop.signals import ending_signals

    sys.setswitchinterval(0.001)  # so that the control loop soon gets its turn during long work
    window = MainWindow(options.port, options.profile, options.apparatus)
    interrupted = []

    def interrupt(*_: object) -> None:
        interrupted.append(True)
        window.session.post(window.close)

    # Without a hook, PyQt aborts the process on an exception in a slot, and the pumps would stay on.
    sys.excepthook = lambda kind, error, trace: window.session.fail(error)
    signal.signal(signal.SIGINT, interrupt)
    window.show()
    with ending_signals(interrupt):
        try:
            app.exec()
        finally:
            window.close()
            sys.excepthook = sys.__excepthook__
    return 130 if interrupted else 0
