"""The commands that start no node."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import run, summary_of

import rotorloop
from rotorloop.bus.log.csv import HEADER

COLUMNS = "t,x,y,z,vx,vy,vz,qw,qx,qy,qz,wx,wy,wz,x_ref,y_ref,z_ref,rotor_1,rotor_2,rotor_3,rotor_4"


def test_help_imports_nothing_heavy():
    code = "import sys, rotorloop.launch.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert not {"numpy", "numba", "pydantic", "zmq", "PySide6"} & set(loaded)


def test_json_csv_log_and_export_all_describe_the_same_flight():
    summary = summary_of("sim", "--set", "duration=3", "--csv", "a.csv", "--log", "a.mcap")
    assert run("export", "a.mcap", "--csv", "b.csv").returncode == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert Path("a.csv").read_text().startswith(COLUMNS)

    table = np.loadtxt("a.csv", delimiter=",", skiprows=1)
    flight = rotorloop.simulate("demo", {"duration": 3})
    expected = np.c_[
        flight.t,
        flight.position,
        flight.velocity,
        flight.attitude,
        flight.angular_velocity,
        flight.reference,
        flight.rotors,
    ]
    np.testing.assert_array_equal(table[:, :21], expected)
    np.testing.assert_array_equal(table[:, 0], np.arange(1501) / 500)
    error = np.linalg.norm(table[:, 1:4] - table[:, 14:17], axis=1)
    assert summary["position_rms"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert summary["position_max"] == pytest.approx(error.max())
    assert (summary["duration"], summary["steps"], summary["digest"]) == (
        3,
        3000,
        flight.summary["digest"],
    )


def test_a_new_scenario_flies_and_is_never_overwritten():
    assert run("new", "mine").returncode == 0
    result = run("sim", "mine.toml")
    assert result.returncode == 0
    assert result.stdout.startswith("mine: completed after")
    again = run("new", "mine.toml")
    assert (again.returncode, again.stderr) == (
        2,
        "rotorloop: mine.toml: is already there; choose another name\n",
    )


def test_list_names_the_bundled_scenarios_and_vehicles():
    names = {line.split()[0] for line in run("list").stdout.splitlines() if line.startswith(" ")}
    assert names >= {
        "demo",
        "tumble",
        "pendulum",
        "attitude-180",
        "ellipse",
        "ellipse-aero",
        "crazyflie",
    }


def test_a_broken_expectation_is_named_and_exits_1():
    result = run(
        "sim", "ellipse", "--set", "expect.position_max=1", "--set", "expect.position_final=1"
    )
    assert result.returncode == 1
    assert result.stdout.count("NOT MET") == 1
    assert "is above expect.position_max = 1" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.toml"], "gone.toml: no such scenario file"),
        (["elipse"], "did you mean ellipse?"),
        (["broken.toml"], "broken.toml: is not valid TOML"),
        (["--set", "vehicle.mass=30"], "too heavy to hover"),
        (
            ["--set", "mission.kind=file", "--set", "mission.path=gone.csv"],
            "gone.csv: no such file",
        ),
        (["--log", "broken.toml"], "holds something other than a log"),
        (["--log", "broken.toml/a.mcap"], "cannot be written"),
        (["--csv", "a", "--log", "a"], "is a log or an input"),
        (["--bus", "tcp://0.0.0.0:5550"], "0.0.0.0"),
        (["--speed", "-1"], "--speed -1"),
    ],
)
def test_bad_input_exits_2_with_one_line_before_anything_starts(arguments, message):
    Path("broken.toml").write_text("[vehicle\nmass = 3")
    result = run("fly", "--json", *arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert [path.name for path in Path().iterdir()] == ["broken.toml"]


@pytest.mark.slow
def test_an_earlier_log_is_moved_aside_with_a_warning():
    for seed in (1, 2):
        result = run(
            "sim", "--set", "duration=0.1", "--set", f"seed={seed}", "--log", "a.mcap", "--json"
        )
    assert "a-old.mcap" in result.stderr
    assert rotorloop.load("a-old.mcap").scenario["seed"] == 1
    assert rotorloop.load("a.mcap").summary["digest"] == json.loads(result.stdout)["digest"]


@pytest.mark.slow
def test_an_export_replaces_an_earlier_one_and_nothing_else():
    Path("mine.toml").write_text("duration = 0.1")
    Path("out.csv").write_text(HEADER + "\nold")
    for name, status in (("mine.toml", 2), ("out.csv", 0)):
        assert run("sim", "mine", "--csv", name).returncode == status
    assert Path("mine.toml").read_text() == "duration = 0.1"
    assert len(Path("out.csv").read_text().splitlines()) == 52
