import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import polar
from scipy.spatial.transform import Rotation
from support import rotation

import rotorloop
from rotorloop.geometry.rotation import rotate
from rotorloop.geometry.vector import E3, ZERO, Vec3, apply, cross, dot, norm, vec3
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.plant.build import build_body
from rotorloop.plant.physics.rigid_body import Body, step_body
from rotorloop.scenario.load import load_scenario

FULL_INERTIA = [[3.0, 0.2, -0.1], [0.2, 2.5, 0.3], [-0.1, 0.3, 1.5]]


@kernel
def energy(body: Body, gravity: float) -> float:
    return 0.5 * dot(body.momentum, body.angular_velocity) + body.mass * gravity * body.position.z


@kernel
def coast(body: Body, h: float, steps: int, gravity: float, start: float, spatial: Vec3) -> Vec3:
    """The largest errors in energy, in spatial momentum, and in its vertical part."""
    worst = ZERO
    for _ in range(steps):
        step_body(body, h, ZERO, -body.mass * gravity * E3, ZERO, body.angular_velocity)
        drift = rotate(body.attitude, body.momentum) - spatial
        worst = Vec3(
            max(worst.x, abs(energy(body, gravity) - start)),
            max(worst.y, norm(drift)),
            max(worst.z, abs(drift.z)),
        )
    return worst


def errors_by_tenth(name, h, steps):
    """The errors in each tenth of a long run, relative to the kinetic energy and the momentum."""
    scenario = load_scenario(name)
    body, gravity = build_body(scenario), scenario.world.gravity
    start, spatial = energy(body, gravity), rotate(body.attitude, body.momentum)
    scale = np.array([energy(body, 0.0), norm(spatial), norm(spatial)])
    run = compiled(coast)
    return np.array([run(body, h, steps // 10, gravity, start, spatial) for _ in range(10)]) / scale


@pytest.mark.parametrize(("h", "bound"), [(0.05, 2.78e-4), (0.001, 1.11e-7)])
def test_tumble_keeps_energy_and_momentum_for_a_million_steps(h, bound):
    found = errors_by_tenth("tumble", h, 1_000_000)
    assert found[:, 0].max() == pytest.approx(bound, rel=0.005)  # the bound has three digits
    assert found[-1, 0] == pytest.approx(found[0, 0], rel=1e-3)
    assert found[:, 1].max() < 1e-11


@kernel
def euler_rate(body: Body, w: Vec3) -> Vec3:
    return apply(body.inverse_inertia, cross(apply(body.inertia, w), w))


@kernel
def runge_kutta_energy(body: Body, h: float, steps: int) -> float:
    w = body.angular_velocity
    for _ in range(steps):
        k1 = euler_rate(body, w)
        k2 = euler_rate(body, w + 0.5 * h * k1)
        k3 = euler_rate(body, w + 0.5 * h * k2)
        w += (h / 6) * (k1 + 2.0 * k2 + 2.0 * k3 + euler_rate(body, w + h * k3))
    return 0.5 * dot(w, apply(body.inertia, w))


def test_runge_kutta_loses_the_energy_that_the_variational_step_keeps():
    left = compiled(runge_kutta_energy)(build_body(load_scenario("tumble")), 0.05, 1_000_000)
    assert 1 - left / 10.0 == pytest.approx(0.006, abs=0.0005)  # (3 + 8 + 9) / 2 at the start


def test_pendulum_energy_is_bounded_at_second_order_and_vertical_momentum_is_exact():
    coarse, fine = (
        errors_by_tenth("pendulum", 0.01, 200_000),
        errors_by_tenth("pendulum", 0.005, 400_000),
    )
    assert coarse[5:, 0].max() < 1.1 * coarse[:5, 0].max()
    assert coarse[:, 0].max() / fine[:, 0].max() == pytest.approx(4, rel=0.05)
    assert coarse[:, 2].max() < 1e-11
    assert coarse[:, 1].min() > 0.1  # gravity does turn it


def continuous(scenario, duration):
    """Euler's equations about the joint, by scipy."""
    mass, lever = scenario["vehicle"]["mass"], -np.array(scenario["world"]["pivot"] or [0, 0, 0])
    inertia = scenario["vehicle"]["inertia"] + mass * (
        lever @ lever * np.eye(3) - np.outer(lever, lever)
    )
    weight = [0, 0, -mass * scenario["world"]["gravity"]]

    def rates(_, y):
        r, w = y[:9].reshape(3, 3), y[9:]
        moment = np.cross(lever, r.T @ weight) - np.cross(w, inertia @ w)
        return np.r_[(r @ hat(w)).ravel(), np.linalg.solve(inertia, moment)]

    initial = scenario["initial"]
    start = np.r_[rotation(initial["attitude"]).as_matrix().ravel(), initial["angular_velocity"]]
    end = solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return Rotation.from_matrix(end[:9].reshape(3, 3)), end[9:]


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("tumble", {}), ("tumble", {"vehicle.inertia": FULL_INERTIA}), ("pendulum", {})],
)
def test_order_is_two_against_scipy(name, overrides):
    flights = [
        rotorloop.simulate(
            name, overrides | {"duration": 2, "plant.rate": rate, "controller.rate": 50}
        )
        for rate in (100, 200, 400)
    ]
    attitude, rate = continuous(flights[0].scenario, 2)
    errors = [
        [
            (rotation(f.attitude[-1]) * attitude.inv()).magnitude(),
            np.linalg.norm(f.angular_velocity[-1] - rate),
        ]
        for f in flights
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors), axis=0), 2, atol=0.02)


def test_the_pendulum_hangs_from_a_fixed_joint():
    flight = rotorloop.simulate("pendulum", {"duration": 2})
    joint = flight.position + rotation(flight.attitude).apply(flight.scenario["world"]["pivot"])
    assert np.ptp(joint, axis=0).max() < 1e-14
    assert np.ptp(flight.position, axis=0).min() > 0.01


def hat(v):
    return np.cross(np.eye(3), v)


def tilde(matrix):
    return np.trace(matrix) * np.eye(3) - matrix


@pytest.mark.parametrize("h", [0.002, 0.05, 0.2])
def test_the_closed_form_step_satisfies_the_thesis_matrix_equations(h):
    attitude = Rotation.random(rng=3).as_quat(scalar_first=True)
    overrides = {"vehicle.inertia": FULL_INERTIA, "initial.attitude": attitude}
    body, moment = build_body(load_scenario("tumble", overrides)), vec3([2, -1, 3])
    t0, momentum0 = rotation(body.attitude).as_matrix(), np.array(body.momentum)
    assert step_body(body, h, ZERO, ZERO, moment, body.angular_velocity)
    t1, momentum1 = rotation(body.attitude).as_matrix(), np.array(body.momentum)

    middle, v = polar(t0 + t1, side="left")
    relative = t1 @ t0.T
    psi = Rotation.from_matrix(relative).as_rotvec()
    a = np.linalg.norm(psi)
    f = (a * np.cos(a) - np.sin(a)) / a**3 * np.outer(psi, psi) + np.sin(a) / a * np.eye(3)
    weight0, weight1 = (np.linalg.solve(tilde(v), tilde(t @ middle.T)) for t in (t0, t1))
    stretch = 0.5 * np.linalg.solve(f, tilde(relative))
    spatial = middle @ np.array(FULL_INERTIA) @ middle.T @ psi / h
    d1 = spatial @ (hat(psi) @ weight0 - stretch @ relative)
    d2 = spatial @ (hat(psi) @ weight1 + stretch)
    impulse = h * middle @ np.array(moment)
    np.testing.assert_allclose(t0 @ momentum0, -d1 - impulse @ weight0, atol=1e-10)
    np.testing.assert_allclose(t1 @ momentum1, d2 + impulse @ weight1, atol=1e-10)


def test_a_spin_about_body_z_at_80_degrees_of_pitch_follows_the_exponential_map():
    start = Rotation.from_euler("y", 80, degrees=True)
    overrides = {
        "initial.attitude": start.as_quat(scalar_first=True),
        "initial.angular_velocity": [0, 0, 2],
    }
    flight = rotorloop.simulate("tumble", overrides)
    expected = start * Rotation.from_rotvec(np.outer(flight.t, [0, 0, 2]))
    assert (rotation(flight.attitude) * expected.inv()).magnitude().max() < 1e-11
