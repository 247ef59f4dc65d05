import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from support import VEHICLES, open_loop, rotation

import rotorloop
from rotorloop.scenario.load import load_scenario

HOVER = np.sqrt(4.34 * 9.81 / (4 * 8.2e-5)) / 534  # the heavy vehicle's command


def plant_equations(scenario, motors):
    """The whole plant in continuous time, written from the equations and not from the kernels."""
    vehicle, rho = scenario.vehicle, scenario.world.air_density  # at z = 0
    rotor, inertia = vehicle.rotor, np.array(vehicle.inertia)
    radius, t0, tw, cd_a = (
        rotor.radius,
        rotor.pitch,
        rotor.twist,
        rotor.profile_drag / rotor.lift_slope,
    )
    hubs = vehicle.arm / np.sqrt(2) * np.array([[1, -1, 0], [-1, 1, 0], [1, 1, 0], [-1, -1, 0]])
    spins, e3 = np.array([1, 1, -1, -1]), np.array([0, 0, 1.0])

    def one_rotor(speed, flow, spin):
        along, u = flow * [1, 1, 0], speed * radius
        edgewise = np.linalg.norm(along)
        mu, s = edgewise / u, rotor.blades * rho * rotor.lift_slope * rotor.chord * radius * u**2

        def thrust(v):
            return s * ((1 / 6 + mu**2 / 4) * t0 - (1 + mu**2) * tw / 8 - (v + flow[2]) / u / 4)

        def imbalance(v):
            return thrust(v) - 2 * rho * np.pi * radius**2 * v * np.hypot(edgewise, flow[2] + v)

        v = brentq(imbalance, 0, u, xtol=1e-14)
        lam = (v + flow[2]) / u
        hub = s * (mu * cd_a / 4 + lam * mu * (t0 - tw / 2) / 4) + rotor.drag * speed * edgewise
        torque = s * radius * ((1 + mu**2) * cd_a / 8 + lam * (t0 / 6 - tw / 8 - lam / 4))
        rolling = -s * radius * mu * (t0 / 6 - tw / 8 - lam / 8)
        return thrust(v) * e3 - hub * along / edgewise, spin * (
            rolling * along / edgewise - torque * e3
        )

    def rates(_, y):
        v, r, w, speeds = y[3:6], y[6:15].reshape(3, 3), y[15:18], y[18:]
        air = r.T @ (v - scenario.world.wind)
        spin_up = (np.array(motors) * vehicle.motor.max_speed - speeds) / vehicle.motor.lag_up
        force = -0.5 * rho * np.linalg.norm(air) * air * vehicle.drag_area
        moment = np.zeros(3)
        reaction = -rotor.inertia * (spins @ spin_up * e3 + np.cross(w, spins @ speeds * e3))
        for hub, speed, spin in zip(hubs, speeds, spins, strict=True):
            rotor_force, rotor_moment = one_rotor(speed, air + np.cross(w, hub), spin)
            force, moment = force + rotor_force, moment + np.cross(hub, rotor_force) + rotor_moment
        thinning = (1 - 0.0065 * y[2] / 288.15) ** 4.25
        force, moment = thinning * force, thinning * moment + reaction
        w_dot = np.linalg.solve(inertia, moment - np.cross(w, inertia @ w))
        r_dot = r @ np.cross(np.eye(3), w)
        return np.r_[v, r @ force / vehicle.mass - 9.81 * e3, r_dot.ravel(), w_dot, spin_up]

    return rates


def test_the_whole_plant_is_second_order_against_scipy():
    motors, start = [0.76, 0.72, 0.74, 0.71], ([4, -1, 3], [0.3, -0.4, 0.8])
    overrides = {
        "duration": 0.5,
        "controller.rate": 50,
        "world.wind": [-1, 2, 0],
        "vehicle.inertia": [[0.084, 0.004, -0.002], [0.004, 0.085, 0.003], [-0.002, 0.003, 0.12]],
        "initial.velocity": start[0],
        "initial.angular_velocity": start[1],
    }
    y0 = np.r_[0, 0, 0, start[0], np.eye(3).ravel(), start[1], [HOVER * 534] * 4]
    equations = plant_equations(load_scenario({}, overrides), motors)
    exact = solve_ivp(equations, (0, 0.5), y0, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]

    errors = []
    for rate in (500, 1000, 2000):
        end = open_loop(overrides | {"plant.rate": rate}, motors)[-1]
        found = (
            end["position"],
            end["velocity"],
            rotation(end["attitude"]).as_matrix().ravel(),
            end["angular_velocity"],
        )
        errors.append(
            [
                np.linalg.norm(a - b)
                for a, b in zip(found, np.split(exact[:18], [3, 6, 15]), strict=True)
            ]
        )
    np.testing.assert_allclose(-np.diff(np.log2(errors), axis=0), 2, atol=0.1)
    assert np.max(errors[1]) < 1e-4


@pytest.mark.parametrize("rotors", ["blade-element", "quadratic"])
@pytest.mark.parametrize(
    ("motor", "signs"),
    [
        (0, (-1, -1, -1)),  # front right: lifts the right side and the nose, and yaws clockwise
        (1, (1, 1, -1)),
        (2, (1, -1, 1)),
        (3, (-1, 1, 1)),
    ],
)
def test_each_motor_alone_turns_the_body_the_right_way(motor, signs, rotors):
    overrides = {
        "duration": 0.1,
        "plant.rotors": rotors,
        "mission.kind": "none",
        "vehicle.rotor.inertia": 0,
    }
    end = open_loop(overrides, 0.5 * np.eye(4)[motor])[-1]
    assert tuple(np.sign(end["angular_velocity"])) == signs


def test_spinning_a_rotor_up_trades_angular_momentum_with_the_body():
    rotor = {"thrust_coefficient": 1e-15, "torque_coefficient": 1e-16}  # as if in a vacuum
    overrides = {
        "duration": 0.3,
        "mission.kind": "none",
        "plant.rotors": "quadratic",
        "vehicle.rotor": rotor,
    }
    end = open_loop(overrides, [1, 1, 0, 0])[-1]
    assert 0.12 * end["angular_velocity"][2] == pytest.approx(
        -1.8e-4 * end["rotors"].sum(), rel=1e-6
    )


def test_motors_lag_up_and_down_at_their_own_rates_and_stop_at_their_limits():
    truth = open_loop({"vehicle.preset": "hummingbird", "duration": 0.05}, [2, 2, -1, -1])
    start, t = truth["rotors"][0, 0], truth["t"]
    np.testing.assert_allclose(truth["rotors"][:, 0], 838 + (start - 838) * np.exp(-t / 0.0125))
    np.testing.assert_allclose(truth["rotors"][:, 2], start * np.exp(-t / 0.025))


@pytest.mark.parametrize("heading", [0, 45, 90, 165, 180, 270])
@pytest.mark.parametrize(("velocity", "wind"), [([3, 4, 0], [0, 0, 0]), ([0, 0, 0], [-3, -4, 0])])
def test_drag_opposes_airspeed_at_any_heading(heading, velocity, wind):
    attitude = Rotation.from_euler("z", heading, degrees=True).as_quat(scalar_first=True)
    overrides = {
        "duration": 0.01,
        "initial.attitude": attitude,
        "initial.velocity": velocity,
        "world.wind": wind,
    }
    change = (open_loop(overrides, [HOVER] * 4)[-1]["velocity"] - velocity)[:2]
    np.testing.assert_allclose(change / np.linalg.norm(change), [-0.6, -0.8], atol=1e-3)


def test_quadratic_rotors_feel_no_air():
    overrides = {"duration": 1, "plant.rotors": "quadratic", "world.wind": [9, 0, 3]}
    assert np.abs(open_loop(overrides, [HOVER] * 4)["position"]).max() < 1e-9


def test_an_unpowered_vehicle_falls_at_its_terminal_speed():
    end = open_loop({"duration": 30, "mission.kind": "none", "controller.rate": 10}, [0] * 4)[-1]

    def rates(_, y):  # the air gets denser on the way down
        rho = 1.225 * (1 - 0.0065 * y[0] / 288.15) ** 4.25
        return y[1], rho * 0.1 * y[1] ** 2 / (2 * 4.34) - 9.81

    exact = solve_ivp(rates, (0, end["t"]), [0, 0], rtol=1e-10, atol=1e-10).y[1, -1]
    assert end["velocity"][2] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("name", VEHICLES)
def test_an_unpowered_vehicle_stays_on_the_ground_even_in_wind(name):
    flight = rotorloop.simulate(
        {}, {"vehicle.preset": name, "mission.kind": "none", "world.wind": [6, 2, 0]}
    )
    assert flight.summary["outcome"] == "completed"
    assert np.abs(flight.position).max() < 1e-7
    assert rotation(flight.attitude).magnitude().max() < 1e-6
    assert flight["truth.on_ground"].all()


def test_a_sliding_vehicle_stops_where_coulomb_friction_says():
    overrides = {
        "mission.kind": "none",
        "initial.velocity": [1.2, 1.6, 0],
        "plant.rotors": "quadratic",
    }
    stop = rotorloop.simulate({}, overrides).position[-1]
    np.testing.assert_allclose(stop, 2**2 / (2 * 0.8 * 9.81) * np.array([0.6, 0.8, 0]), atol=1e-4)


@pytest.mark.parametrize(
    ("height", "roll", "reason"),
    [(0.1, 10, None), (2, 0, "hit the ground at 6.2 m/s"), (0.05, 180, "tilted by 180 degrees")],
)
def test_a_drop_is_a_landing_or_a_crash(height, roll, reason):
    attitude = Rotation.from_euler("x", roll, degrees=True).as_quat(scalar_first=True)
    overrides = {
        "mission.kind": "none",
        "initial.position": [0, 0, height],
        "initial.attitude": attitude,
    }
    flight = rotorloop.simulate({}, overrides)
    assert flight.summary["outcome"] == ("crashed" if reason else "completed")
    assert (reason or "over") in flight.summary["reason"]
    assert flight.position[:, 2].min() >= 0
    assert np.abs(flight.velocity[-1]).max() < 1e-4


def test_ground_effect_follows_cheeseman_and_bennett():
    for height in (0.1, 0.5):
        overrides = {"duration": 0.002, "world.ground": True, "initial.position": [0, 0, height]}
        gain = open_loop(overrides, [HOVER] * 4)[-1]["velocity"][2] / (0.002 * 9.81)
        assert 1 + gain == pytest.approx(
            1 / (1 - (0.1905 / (4 * (height + 0.1905))) ** 2), abs=2e-5
        )
