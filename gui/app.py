"""The `tankrig-gui` command. Qt is loaded only once it is known to work."""

import argparse
import gc
import html
import signal
import sys
from collections.abc import Sequence
from typing import Any

import platformdirs

from gui.display import display_problem
from gui.parts.look import WINDOW


def application() -> Any:
    import pyqtgraph as pg
    from qtpy.QtGui import QColor, QPalette

    app = pg.mkQApp("tankrig")
    app.setStyle("Fusion")
    app.setPalette(QPalette(QColor(WINDOW)))  # the drawing and the banners are made for a light theme
    if app.primaryScreen().availableGeometry().height() < 900 and (font := app.font()).pointSize() > 10:
        font.setPointSize(10)  # so that everything fits a small laptop
        app.setFont(font)
    return app


def shorten_pauses() -> None:
    """Let the control loop and the window get their turns soon, even during long work."""
    sys.setswitchinterval(0.001)
    gc.freeze()  # or each full collection would go through every library's objects


def _keep_output() -> None:
    """Send the output to a file, if there is no console."""
    if sys.stderr is None or sys.stdout is None:
        log = platformdirs.user_log_path("tankrig", appauthor=False, ensure_exists=True) / "app.log"
        sys.stdout = sys.stderr = log.open("a", buffering=1, encoding="utf-8", errors="replace")


def _add_shortcut() -> int:
    from gui.shortcut import make_shortcut
    from models.base import InputError

    try:
        print(f"Made {make_shortcut()}")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


def _opened_window(options: argparse.Namespace) -> Any:
    """Open the main window. A failure is shown in a box, as Windows may have no console."""
    from qtpy.QtWidgets import QMessageBox

    try:
        from gui.window import MainWindow

        return MainWindow(options.port, options.profile, options.apparatus)
    except Exception as error:
        if sys.platform == "win32":
            QMessageBox.critical(None, "tankrig", f"<p>The app cannot open: {html.escape(str(error))}</p>")
        raise


def main(arguments: Sequence[str] | None = None) -> int:
    _keep_output()
    parser = argparse.ArgumentParser(prog="tankrig-gui", description="The front panel of the three-tank apparatus.")
    parser.add_argument("--port", metavar="URL", help="connect to this port; nothing moves before Start")
    parser.add_argument("--profile", metavar="NAME|FILE", help="use this profile for the apparatus from now on")
    parser.add_argument("--apparatus", metavar="NAME", help="connect to this named apparatus")
    parser.add_argument("--shortcut", action="store_true", help="put a shortcut on the desktop, and exit")
    options = parser.parse_args(arguments)
    if options.shortcut:
        return _add_shortcut()
    if options.apparatus and options.port:
        parser.error("--apparatus has its own port; leave out --port")
    if problem := display_problem():
        print(problem, file=sys.stderr)
        return 2
    app = application()
    from rig.loop.signals import ending_signals

    window = _opened_window(options)
    shorten_pauses()
    interrupted = []

    def interrupt(*_: object) -> None:
        interrupted.append(True)
        window.session.post(window.close)

    # Without a hook, PyQt aborts the process on an exception in a slot, and the pumps would stay on.
    sys.excepthook = lambda kind, error, trace: window.session.fail(error)
    signal.signal(signal.SIGINT, interrupt)
    if hasattr(app, "setFallbackSessionManagementEnabled"):
        # Qt 5 would let the window refuse a shutdown, which Windows may then force with the pumps on.
        app.setFallbackSessionManagementEnabled(False)
    app.aboutToQuit.connect(window.close)  # at logging off, Windows ends the process before `exec` returns
    window.show()
    with ending_signals(interrupt):
        try:
            app.exec()
        finally:
            window.close()
            sys.excepthook = sys.__excepthook__
    return 130 if interrupted else 0
