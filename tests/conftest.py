import os
import shutil
import tempfile
from pathlib import Path

import pytest

from rotorloop.controller.core.step import begin_tick, end_tick, step_core
from rotorloop.controller.guidance import guide
from rotorloop.geometry.jit import compiled
from rotorloop.launch.loop import run_ticks
from rotorloop.plant.step import advance, observe

os.environ["QT_QPA_PLATFORM"] = "offscreen"  # pytest-qt starts Qt before any fixture here runs


@pytest.fixture(scope="session", autouse=True)
def _kernels(worker_id):
    """Two workers share the slow compiling, which each would else do in full on a cold cache."""
    shares = {"gw0": [run_ticks], "gw1": [observe, advance, guide, step_core, begin_tick, end_tick]}
    for function in shares.get(worker_id, []):
        compiled(function)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def socket_folder(monkeypatch):
    """Short enough for sockets, and the temporary folder of every process that the test starts."""
    folder = tempfile.mkdtemp(prefix="rl-", dir="/tmp")
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr(tempfile, "tempdir", folder)
    yield Path(folder)
    shutil.rmtree(folder)
