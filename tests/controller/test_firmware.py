"""The C core against the Python one, on this machine and on a Cortex-M4."""

import itertools
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from c_support import needs_qemu, qemu_board
from fault_cases import CASES, LANDS
from support import HANG_TIMEOUT, run, settings, summary_of

import rotorloop
from rotorloop.analysis.replay import logged_scenario, replay_controller
from rotorloop.bus.messages import Control, Sensors
from rotorloop.controller.firmware import headers, toolchain
from rotorloop.controller.targets.choice import choose, start
from rotorloop.scenario.atmosphere import density_ratio
from rotorloop.simulation.job import prepare
from rotorloop.simulation.run import run_sim

SUITES = ("state", "mocap", "gnss")
AIRBORNE = {"initial.position": [0, 0, 5], "mission.center": [0, 0, 5], "mission.kind": "circle"}


def assert_flies_alike(scenario, overrides):
    python, native = (
        rotorloop.simulate(scenario, overrides, controller=c) for c in ("python", "native")
    )
    for name in ("outcome", "failsafe"):
        assert native.summary[name] == python.summary[name]
    if python.summary["outcome"] != "crashed":
        assert native.t[-1] == pytest.approx(python.t[-1], abs=0.05)
        common_ticks = min(len(python.t), len(native.t))
        assert (
            np.linalg.norm(
                native.position[:common_ticks] - python.position[:common_ticks], axis=1
            ).max()
            < 0.005
        )


def replay(log, controller):
    scenario = logged_scenario(Path(log), {})
    with start(choose(controller), scenario) as target:
        return replay_controller(Path(log), target, 0.005, scenario)


def test_the_headers_are_those_that_the_python_structs_give():
    for path, text in headers.current().items():
        assert path.read_text() == text, "run python -m rotorloop.controller.firmware.headers"


@pytest.mark.parametrize(
    ("scenario", "suite"),
    [
        *itertools.product(["demo", "ellipse", "ellipse-aero"], SUITES),
        *itertools.product(["attitude-180"], ["state", "mocap"]),  # gnss needs gravity
    ],
)
def test_native_flies_each_bundled_scenario_as_python_does(scenario, suite):
    assert_flies_alike(scenario, {"sensors.suite": suite})


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "fault", "expected"), CASES)
def test_native_meets_each_fault_as_python_does(suite, fault, expected):
    overrides = {"sensors.suite": suite, "faults": [fault | {"at": 11}]}
    if expected == LANDS or (fault["kind"], fault.get("sensor")) in (
        ("sensor-jump", "accelerometer"),
        ("sensor-drift", "gyro"),
    ):
        # Any difference, however small, flips last bits of the IMU, and dead reckoning adds those
        # up: Python ends 1 cm from itself if gravity changes by 1e-6. At the edge of the innovation
        # gate, they also decide whether a reading is used. So compare without them.
        overrides |= {f"sensors.imu.{part}.resolution": 0 for part in ("gyro", "accelerometer")}
    assert_flies_alike("demo", overrides)


@pytest.mark.parametrize("suite", SUITES)
def test_native_gives_pythons_commands_on_replay_from_take_off_to_landing(suite):
    faults = [{"kind": "command-drop", "at": 5, "probability": 0.1, "duration": 1}]
    overrides = {"sensors.suite": suite, "mission.duration": 1, "faults": faults}
    flight = rotorloop.simulate("demo", overrides, log="a.mcap")
    result = replay("a.mcap", "native")
    assert result.confirmed
    assert result.ticks == len(set(flight["truth.command.tick"]) - {-1})


@pytest.mark.slow
def test_replay_catches_a_wrong_gain_at_its_first_tick():
    rotorloop.simulate("demo", {"duration": 3}, log="a.mcap")
    assert summary_of("replay", "a.mcap", "--controller", "native")["first_tick"] is None
    wrong = ("--controller", "native", "--set", "controller.gains.velocity=5")
    result = summary_of("replay", "a.mcap", *wrong, status=1)
    assert result["largest_difference"] > 0.005
    assert 250 < result["first_tick"] <= result["largest_tick"]  # it arms at 0.5 s


@pytest.mark.slow
@pytest.mark.parametrize("suite", SUITES)
def test_cortex_m4_flies_as_native_does_within_its_budget(suite):
    overrides = AIRBORNE | {"sensors.suite": suite, "duration": 2}
    native = rotorloop.simulate("demo", overrides, controller="native")
    emulated = rotorloop.simulate("demo", overrides, controller="cortex-m4")
    np.testing.assert_allclose(
        emulated["truth.command.motors"], native["truth.command.motors"], atol=1e-4
    )
    np.testing.assert_allclose(
        emulated["control.estimate.position"], native["control.estimate.position"], atol=1e-4
    )
    figures = emulated.summary["firmware"]
    assert 1000 < figures["instructions_mean"] < figures["instructions_max"] <= 30_000
    assert figures["flash_bytes"] <= 64 * 1024
    assert figures["ram_bytes"] <= 16 * 1024
    assert 100 < figures["stack_peak_bytes"] < 3072


@pytest.mark.slow
def test_fly_takes_the_same_controllers_and_reports_the_firmware():
    arguments = ("--controller", "cortex-m4", "--set", "duration=1")
    flown, simulated = (
        summary_of("fly", "--headless", "--clock", "lockstep", *arguments),
        summary_of("sim", *arguments),
    )
    assert (flown["digest"], flown["firmware"]) == (simulated["digest"], simulated["firmware"])
    assert rotorloop.load(flown["log"]).summary["firmware"] == flown["firmware"]


@pytest.mark.slow
def test_an_hour_in_float32_ends_as_it_does_in_float64():
    overrides = AIRBORNE | {"sensors.suite": "gnss", "duration": 3600, "mission.yaw_rate": 0.3}
    overrides |= {"initial.position": [2, 0, 30], "mission.center": [0, 0, 30], "plant.rate": 500}
    ends = []
    for name in ("python", "native"):
        job = prepare("demo", overrides, name)
        control = Control()
        with start(job.controller, job.scenario) as target:
            summary, _ = run_sim(job, target)
            target.fill_telemetry(Sensors(), control)
        assert (summary["outcome"], summary["duration"]) == ("completed", 3600)
        ends.append((summary["position_rms"], control.estimate))
    (exact_rms, exact), (rms, estimate) = ends
    assert rms == pytest.approx(exact_rms, rel=0.01)
    assert np.linalg.norm(estimate.attitude) == pytest.approx(1, abs=1e-6)
    assert abs(np.dot(estimate.attitude, exact.attitude)) > np.cos(0.002 / 2)
    np.testing.assert_allclose(estimate.position, exact.position, atol=0.005)
    for name in ("position_sigma", "velocity_sigma", "attitude_sigma"):
        np.testing.assert_allclose(getattr(estimate, name), getattr(exact, name), rtol=0.05)


@pytest.mark.slow
@needs_qemu
def test_the_image_on_qemu_flies_over_its_uart_as_native_does():
    overrides = AIRBORNE | {"sensors.suite": "gnss", "duration": 0.6}
    with qemu_board() as board:
        arguments = ["--controller", board, "--clock", "lockstep", "--timeout", HANG_TIMEOUT]
        summary = summary_of("fly", "--headless", *arguments, *settings(overrides))
    assert "flash" in Path("image/size.txt").read_text()
    flown = rotorloop.load(summary["log"])
    native = rotorloop.simulate("demo", overrides, controller="native")
    np.testing.assert_allclose(
        flown["truth.command.motors"], native["truth.command.motors"], atol=1e-4
    )


def test_a_baud_rate_that_cannot_carry_the_control_rate_is_refused_in_real_time():
    result = run("fly", "--headless", "--controller", "serial:/dev/null@115200")
    assert result.returncode == 2
    # About 280 bytes a tick, at 11,520 bytes a second.
    assert 30 <= int(re.search(r"carries at most (\d+) Hz", result.stderr)[1]) <= 50
    assert "--clock lockstep" in result.stderr


@pytest.mark.slow
def test_exported_sources_build_and_fly_as_native_does():
    assert run("firmware", "export", "tree", "--set", "vehicle.preset=crazyflie").returncode == 0
    assert ".mass = 0.03f," in Path("tree/vehicle.c").read_text()
    compiler = " ".join(toolchain.host_compiler())
    subprocess.run(
        ["make", "-C", "tree", f"CC={compiler}", "vehicle.o", "rotorloop.so"], check=True
    )
    digests = {
        rotorloop.simulate("demo", {"duration": 2}, controller=name).summary["digest"]
        for name in ("native", "tree/rotorloop.so")
    }
    assert len(digests) == 1

    Path("tree/vehicle.c").write_text("/* mine */")
    assert run("firmware", "export", "tree").returncode == 2
    assert Path("tree/vehicle.c").read_text() == "/* mine */"


@pytest.mark.parametrize(("coordinate", "noise"), [(30, 1e-5), (30_000, 0.1)])
def test_noise_that_float32_cannot_hold_is_not_taken_for_a_stuck_sensor(coordinate, noise):
    overrides = {"initial.position": [coordinate] * 3, "sensors.noise_scale": noise, "duration": 8}
    overrides["world.air_density"] = 1.225 / density_ratio(coordinate)  # so that it can hover there
    assert rotorloop.simulate({}, overrides, controller="native").summary["failsafe"] is None
