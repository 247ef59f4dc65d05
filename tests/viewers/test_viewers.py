"""Logs open in Lichtblick and Foxglove. read_log.cjs reads them with those viewers' library."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import HANG_TIMEOUT, PROJECT, run, settings, summary_of

HERE = Path(__file__).parent
SCENE = {"scene/frames", "scene/vehicle", "scene/paths"}

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (os.environ.get("CI") or (shutil.which("node") and (HERE / "node_modules").is_dir())),
        reason="needs Node.js and three npm packages: install node and npm, then `make viewers`",
    ),
]


def read_in_node(log):
    command = ["node", HERE / "read_log.cjs", log]
    return subprocess.run(command, capture_output=True, text=True, timeout=HANG_TIMEOUT)


def counts_in(log):
    result = read_in_node(log)
    assert result.returncode == 0, result.stderr[-2000:]
    found = json.loads(result.stdout)
    assert found["problems"] == []
    return found["counts"]


def test_viewers_accept_every_topic_of_a_new_log(socket_folder):
    lockstep = ("--headless", "--clock", "lockstep", "--timeout", HANG_TIMEOUT)
    counts = counts_in(summary_of("fly", *lockstep, "--set", "duration=2")["log"])
    assert [counts[topic] for topic in ("truth", "sensors", "control", "timing")] == [1001] * 4
    assert counts.keys() >= {"info", "event", "summary", *SCENE}


def test_viewers_accept_the_copy_of_a_cut_log():
    summary_of("sim", "--log", "whole.mcap")
    whole = Path("whole.mcap").read_bytes()
    Path("cut.mcap").write_bytes(whole[: len(whole) // 2])
    assert "magic" in read_in_node("cut.mcap").stderr
    assert run("export", "cut.mcap", "--mcap", "copy.mcap").returncode == 0
    counts = counts_in("copy.mcap")
    assert 0.4 < counts["truth"] / counts_in("whole.mcap")["truth"] < 0.7
    assert counts.keys() >= SCENE


def test_viewers_accept_the_copy_of_a_released_log_whose_summary_they_reject():
    log = PROJECT / "tests/released/0.1.0/operated.mcap"
    before = json.loads(read_in_node(log).stdout)
    assert "rotorloop.Summary.failsafe has the unsupported type undefined" in before["problems"]
    assert run("export", log, "--mcap", "copy.mcap").returncode == 0
    counts = counts_in("copy.mcap")
    assert {topic: counts[topic] for topic in counts.keys() - SCENE} == before["counts"]


def test_viewers_accept_the_topics_of_a_users_controller():
    keys = {"duration": 2, "controller.law_rate": 50}
    keys |= {"controller.preview.horizon": 0.1, "controller.preview.step": 0.02}
    summary_of(
        "sim", "--controller", PROJECT / "examples/pid.py", "--log", "a.mcap", *settings(keys)
    )
    assert counts_in("a.mcap").keys() >= {"user", "law", "preview", "parameters"}
