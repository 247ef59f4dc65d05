"""Lets every command handle any file name and print any text, whatever the locale."""

import io
import os
import sys


def restart_in_utf8() -> None:
    """If file names are limited to ASCII, replace this process with one in Python's UTF-8 mode.

    That mode can be chosen only at start-up. The nodes and workers inherit it.
    """
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        os.environ["PYTHONUTF8"] = "1"
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def escape_unprintable_output() -> None:
    """Make standard output escape what it cannot encode, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
