import math
import random

import numpy as np
import pytest
import scipy.signal
from campaign.vehicles import draw_vehicle
from odd_vehicle import CURVE, FRAME
from scipy.spatial.transform import Rotation
from support import PROJECT, VEHICLES, rotation

import rotorloop
from rotorloop.bus.messages import Command, Truth
from rotorloop.kernels.structs import dtype
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.load import load_scenario

EQUAL_LAGS = {"vehicle.motor.lag_up": 0.02, "vehicle.motor.lag_down": 0.02}


def random_vehicle(seed):
    vehicle = draw_vehicle(random.Random(seed))
    vehicle["motor"]["lag_down"] = vehicle["motor"]["lag_up"]
    return {"vehicle": vehicle}


CASES = {
    "heavy": {},
    "crazyflie": {"vehicle.preset": "crazyflie"},
    "hummingbird": {"vehicle.preset": "hummingbird"} | EQUAL_LAGS,
    **{f"random-{seed}": random_vehicle(seed) for seed in range(4)},
}
CONDITIONS = {
    "quadratic": {"plant.rotors": "quadratic"},
    "ideal": {"plant.rotors": "ideal"},
    "wind": {"world.wind": [5, -3, 0.5], "mission.yaw": 2.0},
    "ground-effect": {"mission.position": [1, 2, 0.1]},
    "truth-differs": {"plant.vehicle.mass": 5.5, "plant.world.air_density": 1.0},
    "uneven-frame": FRAME | CURVE,
    "products-of-inertia": {
        "vehicle.inertia": [[0.08, 0.01, 0.02], [0.01, 0.09, 0], [0.02, 0, 0.12]]
    },
}


def fly(overrides, model, inputs):
    """Return the plant's states at each tick, starting from the model's trim."""
    trim = model.trim.state
    start = {
        "initial.position": trim[:3],
        "initial.attitude": Rotation.from_euler("xyz", trim[6:9]).as_quat(scalar_first=True),
        "controller.delay": 0,
    }
    stepper = Stepper(load_scenario({}, overrides | start))
    for rotor, speed in zip(stepper.plant.airframe.rotors, trim[12:], strict=False):
        rotor.speed = speed
    rows = bytearray()
    for tick, u in enumerate(model.trim.input + inputs):
        stepper.sense()
        stepper.deliver(Command(tick=tick, motors=tuple(u), thrust=u[0], moment=tuple(u[1:])))
        stepper.advance()
        rows += stepper.truth
    truth = np.frombuffer(rows, dtype(Truth))
    angles = rotation(truth["attitude"]).as_euler("xyz")
    parts = truth["position"], truth["velocity"], angles, truth["angular_velocity"], truth["rotors"]
    return np.hstack(parts)[:, : len(trim)] - trim


def prediction_errors(overrides, inputs):
    """Return each state's largest error, over its largest departure from trim."""
    model = rotorloop.linearize({}, overrides)
    flown = fly(overrides, model, inputs)
    t = np.arange(len(inputs)) / 500
    _, predicted, _ = scipy.signal.lsim(scipy.signal.StateSpace(*model), inputs, t, interp=False)
    return np.abs(predicted - flown).max(axis=0) / np.abs(flown).max(axis=0)


def random_steps(size):
    return size * np.repeat(np.random.default_rng(1).normal(size=(10, 4)), 50, axis=0)


@pytest.mark.parametrize("overrides", (CASES | CONDITIONS).values(), ids=CASES | CONDITIONS)
def test_the_model_predicts_every_state_of_the_plant_within_one_percent(overrides):
    assert prediction_errors(overrides, random_steps(1e-5)).max() < 0.01


def test_motors_with_no_lag_keep_their_speeds_as_states():
    no_lag = {"vehicle.motor.lag_up": 0, "vehicle.motor.lag_down": 0}
    assert prediction_errors(no_lag, random_steps(1e-5)).max() < 0.01


def test_unequal_lags_take_their_mean_which_predicts_a_roll_and_is_said():
    overrides = {"vehicle.preset": "hummingbird"}
    model = rotorloop.linearize("demo", overrides)
    assert np.diag(model.A)[12:] == pytest.approx(-2 / (0.0125 + 0.025), rel=1e-5)
    assert "12.5 ms up and 25 ms down" in repr(model)
    errors = prediction_errors(overrides, np.tile([-1e-5, 1e-5, 1e-5, -1e-5], (500, 1)))
    assert errors[[model.states.index(name) for name in ("y", "vy", "roll", "p")]].max() < 0.01


@pytest.mark.parametrize("overrides", CASES.values(), ids=CASES)
def test_the_poles_are_the_closed_forms_for_motor_lag_and_drag(overrides):
    overrides = overrides | {"world.ground": False}  # it hovers at z = 0, in sea-level air
    model = rotorloop.linearize("demo", overrides)
    vehicle = load_scenario("demo", overrides).vehicle
    rotor, mass = vehicle.rotor, vehicle.mass
    # From the equations of docs/models.md, at V = Vz = 0.
    speed = math.sqrt(mass * 9.81 / (4 * rotor.thrust_coefficient))
    disc = 2 * 1.225 * math.pi * rotor.radius**2
    induced = math.sqrt(mass * 9.81 / 4 / disc)
    slope = rotor.blades * 1.225 * rotor.lift_slope * rotor.chord * rotor.radius**2 * speed / 4
    inflow = induced / (speed * rotor.radius)
    hub = slope * (rotor.profile_drag / rotor.lift_slope + inflow * (rotor.pitch - rotor.twist / 2))
    edgewise = 4 * (rotor.drag * speed + hub)
    axial = 4 * slope * disc * induced / (2 * disc * induced + slope)
    inertia, arm_sq = np.diag(vehicle.inertia), vehicle.arm**2
    stiffness = 9.81 * 4.25 * 0.0065 / 288.15  # the air thins with height
    rates = [edgewise / mass] * 2 + [*-np.roots([1, axial / mass, stiffness])]
    rates += [1 / vehicle.motor.lag_up] * 4
    rates += [*(axial * arm_sq / 2 / inertia[:2]), edgewise * arm_sq / inertia[2]]

    poles = np.sort(np.linalg.eigvals(model.A).real)
    assert poles[:11] == pytest.approx(np.sort(-np.array(rates)), rel=1e-3)
    assert poles[11:] == pytest.approx(0, abs=1e-6)
    assert model.trim.input == pytest.approx(speed / vehicle.motor.max_speed)


def test_ideal_rotors_take_a_thrust_and_a_moment():
    model = rotorloop.linearize("demo", {"plant.rotors": "ideal"})
    assert model.inputs == ["thrust", "moment_x", "moment_y", "moment_z"]
    assert model.trim.input == pytest.approx([4.34 * 9.81, 0, 0, 0])
    assert model.A.shape == (12, 12)
    assert model.A[model.states.index("vx"), model.states.index("pitch")] == pytest.approx(9.81)
    assert model.B[model.states.index("p"), 1] == pytest.approx(1 / 0.084)


@pytest.mark.slow
@pytest.mark.parametrize("preset", VEHICLES)
def test_python_control_takes_the_model_as_it_is(preset):
    control = pytest.importorskip("control")
    model = rotorloop.linearize("demo", {"vehicle.preset": preset})
    system = control.ss(*model, states=model.states, inputs=model.inputs, outputs=model.states)
    _, _, poles = control.lqr(system, np.diag([1.0] * 12 + [0.0] * 4), np.eye(4))
    assert poles.real.max() < -0.1


@pytest.mark.parametrize(
    ("scenario", "overrides", "cause"),
    [
        ("pendulum", {}, "world.pivot"),
        ("demo", {"world.wind": [0, 0, -60]}, "make this vehicle hover"),
        ("demo", {"world.gravity": 0}, "world.gravity = 0"),
        ("demo", {"vehicle.mas": 1}, "mass"),
    ],
)
def test_a_vehicle_that_cannot_hover_is_refused(scenario, overrides, cause):
    with pytest.raises(rotorloop.InputError, match=cause):
        rotorloop.linearize(scenario, overrides)


@pytest.mark.slow
@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_the_example_lqr_flies_the_demo(yaw):
    flight = rotorloop.simulate(
        "demo", {"mission.yaw": yaw}, controller=PROJECT / "examples/lqr.py"
    )
    assert (flight.summary["outcome"], flight.summary["reason"]) == ("completed", "landed")
    assert flight.summary["mission_rms"] < 0.02
    assert flight["user.motors"].shape[1] == 4
