"""Finds out whether Qt can open a window. If it cannot, Qt itself would abort the process."""

import ctypes
import importlib.util
import os
import sys
from pathlib import Path

from rotorloop.bus.node_context import NodeError

_HEADLESS_HINT = "rotorloop fly --headless and rotorloop report LOG need none"

# The libraries that a desktop often lacks, and their packages on Debian and Ubuntu.
_PACKAGES = {
    "libEGL.so.1": "libegl1",
    "libGL.so.1": "libgl1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libfontconfig.so.1": "libfontconfig1",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
}


def check_display() -> None:
    """Raise `NodeError`, saying what to do, if Qt cannot open a window."""
    if not sys.platform.startswith("linux"):
        return
    platform = os.environ.get("QT_QPA_PLATFORM") or "xcb"
    if not os.environ.get("QT_QPA_PLATFORM") and os.environ.get("WAYLAND_DISPLAY"):
        platform = "wayland"
    if platform == "xcb" and not os.environ.get("DISPLAY"):
        raise NodeError(f"there is no display; use a desktop or ssh -X ({_HEADLESS_HINT})")
    _check_qt_library("plugins/platforms/libqxcb.so" if platform == "xcb" else "lib/libQt6Gui.so.6")
    if platform == "xcb":
        xcb = ctypes.CDLL("libxcb.so.1")
        xcb.xcb_connect.restype = ctypes.c_void_p
        # The connection is left open: an X server resets when its last client leaves, and then
        # refuses the next one.
        if xcb.xcb_connection_has_error(ctypes.c_void_p(xcb.xcb_connect(None, None))):
            raise NodeError(
                f"the display {os.environ['DISPLAY']} does not answer; set DISPLAY to a running "
                f"one ({_HEADLESS_HINT})"
            )


def _check_qt_library(library: str) -> None:
    """Raise `NodeError` if this library of Qt's needs a system library that is missing."""
    spec = importlib.util.find_spec("PySide6")
    if not (spec and spec.origin):
        raise NodeError("Qt is not installed; run pip install PySide6-Essentials")
    path = Path(spec.origin).parent / "Qt" / library
    if path.exists() and (problem := _load_error(str(path))):
        missing = [package for name, package in _PACKAGES.items() if _load_error(name)]
        advice = f"on Debian or Ubuntu, run sudo apt install {' '.join(missing)}"
        raise NodeError(
            f"Qt needs a system library ({problem}); {advice if missing else 'install it'}"
        )


def _load_error(library: str) -> str | None:
    """Try to load a shared library, and return the error message if that fails."""
    try:
        ctypes.CDLL(library)
    except OSError as error:
        return str(error)
    return None
