"""Whether the window's tests can run. Qt needs system libraries that pip does not install."""

import importlib

import pytest

PACKAGES = "libegl1 libgl1 libdbus-1-3 libfontconfig1 libxkbcommon0 fonts-dejavu-core"


def _why_qt_is_missing():
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError as error:
        return (
            f"the window's tests need Qt's system libraries ({error}); "
            f"on Debian or Ubuntu, run: sudo apt install {PACKAGES}"
        )
    return None


QT_MISSING = _why_qt_is_missing()
needs_qt = pytest.mark.skipif(bool(QT_MISSING), reason=str(QT_MISSING))
