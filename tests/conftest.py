import os
import shutil
import tempfile
from pathlib import Path

import pytest
from qt_support import QT_MISSING

from rotorloop.controller.core.step import begin_tick, end_tick, step_core
from rotorloop.guidance.state_machine import guide
from rotorloop.kernels.jit import compiled
from rotorloop.plant.step import advance
from rotorloop.plant.stepper import sense
from rotorloop.simulation.batch import run_ticks

os.environ["QT_QPA_PLATFORM"] = "offscreen"  # pytest-qt starts Qt before any fixture here runs
os.environ["PYTEST_QT_API"] = "pyside6"
pytest_plugins = [] if QT_MISSING else ["pytestqt.plugin"]  # without Qt, it stops every test


@pytest.fixture(scope="session", autouse=True)
def _compile_kernels(worker_id):
    """Split the slow compilation between two workers. On a cold cache, each would do all of it."""
    by_worker = {
        "gw0": [run_ticks],
        "gw1": [sense, advance, guide, step_core, begin_tick, end_tick],
    }
    for function in by_worker.get(worker_id, []):
        compiled(function)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def socket_folder(monkeypatch):
    """A temporary folder whose path is short enough for Unix sockets.

    Every process that the test starts uses it as its temporary folder.
    """
    folder = tempfile.mkdtemp(prefix="rl-", dir="/tmp")
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr(tempfile, "tempdir", folder)
    yield Path(folder)
    shutil.rmtree(folder)
