"""Hears that Windows is about to end the program: its console is closed, the user logs off, or it shuts down.

None of those is a signal that a program can unwind from. Windows calls a handler, and ends the process when it returns.
"""

import atexit
import sys
import threading
from collections.abc import Callable

_CONSOLE_ENDINGS = (2, 5, 6)  # CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT
_WM_CLOSE = 0x0010
_WM_ENDSESSION = 0x0016
_TOLD_FIRST = 0x3FF  # the highest shutdown level that is open to applications
WINDOW_NAME = "tankrig session watch"

if sys.platform != "win32":

    def call_before_the_end(last_words: Callable[[], None]) -> None:
        """Do nothing, as other systems send signals."""

else:
    import ctypes
    from ctypes import wintypes

    _ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
    _MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
    _WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

    class _WindowClass(ctypes.Structure):
        _fields_ = (
            ("style", wintypes.UINT),
            ("procedure", _WindowProcedure),
            ("extra_bytes", ctypes.c_int * 2),
            ("instance_icon_cursor_brush", wintypes.HANDLE * 4),
            ("menu_name", wintypes.LPCWSTR),
            ("class_name", wintypes.LPCWSTR),
        )

    def call_before_the_end(last_words: Callable[[], None]) -> None:
        """Have Windows call `last_words` as it ends the process. That runs on its own thread, for 5 s at most."""

        def on_console_event(event: int) -> bool:
            if event in _CONSOLE_ENDINGS:
                last_words()
            return False

        kernel32 = ctypes.WinDLL("kernel32")
        handler = _ConsoleHandler(on_console_event)
        kernel32.SetConsoleCtrlHandler(handler, True)
        atexit.register(kernel32.SetConsoleCtrlHandler, handler, False)  # which also keeps `handler` alive
        # A virtual environment's launcher takes its Python down with it, so Python must be told before it.
        kernel32.SetProcessShutdownParameters(_TOLD_FIRST, 0)
        threading.Thread(target=_watch_session, args=(last_words,), name=WINDOW_NAME, daemon=True).start()

    def _watch_session(last_words: Callable[[], None]) -> None:
        """A process that has loaded user32.dll, as Python has, hears of logging off only through a window."""
        user32 = ctypes.WinDLL("user32")
        user32.DefWindowProcW.argtypes = _MESSAGE
        user32.DefWindowProcW.restype = wintypes.LPARAM

        def on_message(window: int, message: int, is_ending: int, reason: int) -> int:
            # `taskkill` without /F asks each window to close.
            if message == _WM_CLOSE or (message == _WM_ENDSESSION and is_ending):
                last_words()
                return 0
            return int(user32.DefWindowProcW(window, message, is_ending, reason))

        hidden = _WindowClass(procedure=_WindowProcedure(on_message), class_name=WINDOW_NAME)
        user32.RegisterClassW(ctypes.byref(hidden))
        if not user32.CreateWindowExW(0, WINDOW_NAME, WINDOW_NAME, 0, 0, 0, 0, 0, None, None, None, None):
            return  # there is no desktop, as for a service, and then the console's handler is called
        message = wintypes.MSG()
        while user32.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            user32.DispatchMessageW(ctypes.byref(message))
