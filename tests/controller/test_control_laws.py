import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation
from support import rotation

import rotorloop
from rotorloop.bus.messages import Setpoint
from rotorloop.controller.build import build_parameters
from rotorloop.controller.core.allocation import allocate
from rotorloop.controller.core.attitude_law import attitude_law
from rotorloop.controller.core.compensated_law import compensated_law
from rotorloop.controller.core.compensation import ForceEstimate
from rotorloop.controller.core.position_law import Desired, position_law
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import Quat
from rotorloop.geometry.vector import ZERO, vec3
from rotorloop.scenario.load import load_scenario

TIMES = np.array([1, 2, 3, 5, 8])
STILL_AIR = ForceEstimate(0.0, 0.0, ZERO, ZERO, 9.81)


def test_attitude_180_matches_the_reference_table():
    flight = rotorloop.simulate("attitude-180")
    t = TIMES
    angles = np.c_[0.2 * t**2 - 0.5 * t, 0.1 * t**2, 0.999 * np.pi + 0.5 * t]
    error = Rotation.from_euler("ZYX", angles).inv() * rotation(flight.attitude[1000 * t])
    expected = [109.58, 44.33, 17.21, 3.729, 0.759]
    np.testing.assert_allclose(np.degrees(error.magnitude()), expected, rtol=0, atol=0.07)
    assert np.degrees(flight["control.attitude_error"].max()) > 179.97


def test_ellipse_matches_the_reference_table():
    flight = rotorloop.simulate("ellipse")
    t = TIMES
    target = 4 * np.c_[np.sin(t / 2), np.cos(t / 2), np.sin(t / 2)]
    error = np.linalg.norm(flight.position[1000 * t] - target, axis=1)
    np.testing.assert_allclose(error, [3.898, 2.364, 1.216, 0.2589, 0.0200], rtol=0, atol=0.002)


def test_without_compensation_the_air_mostly_adds_an_error_in_z():
    flight = rotorloop.simulate("ellipse-aero", {"controller.compensation": False})
    x, y, z = np.std((flight.position - flight.reference)[flight.t > 8], axis=0)
    assert z > 0.2
    assert z > 3 * max(x, y)


def test_the_attitude_law_equals_the_thesis_matrix_form():
    p = build_parameters(load_scenario("attitude-180"))
    rng = np.random.default_rng(1)
    inertia = gain = np.diag([3.0, 2.0, 1.0])
    for actual, target in zip(Rotation.random(20, rng=1), Rotation.random(20, rng=2), strict=True):
        w, w_d, dw_d = rng.normal(size=(3, 3))
        e = (target.inv() * actual).as_matrix()
        root = 2 * np.sqrt(1 + np.trace(e))
        e_r = np.array([e[2, 1] - e[1, 2], e[0, 2] - e[2, 0], e[1, 0] - e[0, 1]]) / root
        beta = (2 * np.outer(e_r, e_r) + np.trace(e) * np.eye(3) - e.T) / root
        target_rate = e.T @ dw_d - np.cross(w, e.T @ w_d) - gain @ beta @ (w - e.T @ w_d)
        expected = np.cross(w, inertia @ w) + inertia @ (target_rate - (w - e.T @ w_d + gain @ e_r))

        state = State(attitude=Quat(*actual.as_quat(scalar_first=True)), angular_velocity=vec3(w))
        desired = Desired(0.0, Quat(*target.as_quat(scalar_first=True)), vec3(w_d), vec3(dw_d))
        np.testing.assert_allclose(attitude_law(p, state, desired, ZERO), expected, atol=1e-9)


def test_the_feed_forward_is_the_derivative_of_the_desired_attitude():
    mission = {"kind": "figure-eight", "period": 5, "yaw_rate": 1}
    rates = {"plant.rate": 10_000, "controller.rate": 10_000}
    overrides = rates | {"mission": mission, "duration": 1, "initial.position": [0.5, -0.5, 1]}
    flight = rotorloop.simulate("ellipse", overrides)
    p = build_parameters(load_scenario(flight.scenario))

    def desired(tick):
        setpoint = Setpoint()
        for name in ("yaw", "yaw_rate", "yaw_acceleration"):
            setattr(setpoint, name, float(flight[f"sensors.setpoint.{name}"][tick]))
        for name in ("position", "velocity", "acceleration", "jerk", "snap"):
            setattr(setpoint, name, vec3(flight[f"sensors.setpoint.{name}"][tick]))
        state = State(**{name: tuple(getattr(flight, name)[tick]) for name in State.fields})
        return position_law(p, state, setpoint)

    for tick in (1000, 4000, 9000):
        before, now, after = desired(tick - 1), desired(tick), desired(tick + 1)
        turn = (rotation(before.attitude).inv() * rotation(after.attitude)).as_rotvec()
        change = np.subtract(after.angular_velocity, before.angular_velocity)
        np.testing.assert_allclose(now.angular_velocity, turn / 2e-4, atol=2e-3)
        np.testing.assert_allclose(now.angular_acceleration, change / 2e-4, atol=1e-2)
        assert np.linalg.norm(now.angular_acceleration) > 0.5


@pytest.mark.parametrize("compensation", [False, True])
@pytest.mark.parametrize(
    "acceleration",
    [(0, 0, -9.81), (1e-9, 0, -9.81), (5, 0, -9.81), (-5, 1e-12, -9.81), (0, 0, -30), (1e6, 0, 0)],
)
def test_the_laws_are_defined_for_every_demand_and_attitude(acceleration, compensation):
    p = build_parameters(load_scenario({}, {"controller.compensation": compensation}))
    setpoint = Setpoint(acceleration=acceleration, jerk=(3, 2, 1), snap=(1, 2, 3), yaw_rate=1)
    for attitude in [*np.eye(4), *Rotation.random(5, rng=1).as_quat()]:
        state = State(attitude=tuple(attitude))
        if compensation:
            desired = compensated_law(p, state, setpoint, STILL_AIR, False)
        else:
            desired = position_law(p, state, setpoint)
        assert np.linalg.norm(desired.attitude) == pytest.approx(1)
        assert np.linalg.norm(attitude_law(p, state, desired, ZERO)) < 100


# The `heavy` vehicle. MIXER takes squared motor commands to thrust and moments.
ARM = 0.315 / np.sqrt(2)  # m
RATIO = 1.96e-6 / 8.2e-5  # m; torque over thrust
MAX_THRUST = 8.2e-5 * 534**2  # N
MIXER = MAX_THRUST * np.array(
    [[1, 1, 1, 1], [-ARM, ARM, ARM, -ARM], [-ARM, ARM, -ARM, ARM], [-RATIO, -RATIO, RATIO, RATIO]]
)


def reachable(row, held, target):
    """Return the value nearest to `target` that a row of the mixer can give with others `held`."""
    rows = {"A_eq": MIXER[list(held)], "b_eq": list(held.values()), "bounds": (0.1**2, 1)}
    low, high = (sign * linprog(sign * MIXER[row], **rows).fun for sign in (1, -1))
    return np.clip(target, low, high)


def test_allocation_keeps_roll_and_pitch_then_thrust_then_yaw():
    rotors = build_parameters(load_scenario({})).rotors
    rng = np.random.default_rng(1)
    counts = {False: 0, True: 0}
    for demand in rng.uniform([-20, -4, -4, -1], [120, 4, 4, 1], (60, 4)):
        motors = [0.0] * 4
        saturated = allocate(rotors, demand[0], vec3(demand[1:]), motors)
        achieved = MIXER @ np.square(motors)
        held = {1: demand[1], 2: demand[2]}
        thrust = reachable(0, held, demand[0])
        yaw = reachable(3, held | {0: thrust}, demand[3])
        np.testing.assert_allclose(achieved, [thrust, demand[1], demand[2], yaw], atol=1e-6)
        assert saturated == (not np.allclose(achieved, demand))
        counts[saturated] += 1
    assert min(counts.values()) > 10


def test_too_much_roll_and_pitch_keeps_its_direction():
    motors = [0.0] * 4
    allocate(build_parameters(load_scenario({})).rotors, 40.0, vec3([30, -10, 5]), motors)
    _, roll, pitch, _ = MIXER @ np.square(motors)
    assert roll / pitch == pytest.approx(-3)
    assert (min(motors), max(motors)) == pytest.approx((0.1, 1))
