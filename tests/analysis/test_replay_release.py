"""A replay that differs from another release's log says that the release is the likely reason."""

import json
from pathlib import Path

import pytest
from support import PROJECT
from typer.testing import CliRunner

import rotorloop
from rotorloop.launch.cli import app

OLD_LOG = PROJECT / "tests/released/0.1.0/operated.mcap"
HEAVIER = ("--set", "plant.vehicle.mass=5")


def replay(*arguments):
    result = CliRunner().invoke(app, ["replay", *map(str, arguments)])
    assert result.exit_code == 1, result.output
    return result.stdout


@pytest.mark.parametrize("change", [HEAVIER, ("--controller", "python", "--set", "vehicle.mass=5")])
def test_a_log_that_names_no_release_is_from_the_first(change):
    text = replay(OLD_LOG, *change)
    assert "release 0.1.0" in text
    result = json.loads(replay(OLD_LOG, *change, "--json"))
    assert result["logged_release"] == "0.1.0"
    assert result["likely_reason"] in text


def test_the_release_is_not_blamed_for_a_log_of_its_own():
    rotorloop.simulate("demo", {"duration": 2}, log=Path("a.mcap"))
    assert json.loads(replay("a.mcap", *HEAVIER, "--json"))["likely_reason"] is None
