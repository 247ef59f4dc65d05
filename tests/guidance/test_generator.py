"""The setpoint under random commands: its limits, its hull, and how soon it brakes."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import nnls
from support import VEHICLES

import rotorloop
from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.geometry.vector import vec3
from rotorloop.guidance import spline
from rotorloop.guidance.build import build_guidance
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.guidance.segment import Motion, Polynomial, at_rest, evaluate
from rotorloop.guidance.state_machine import guide
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import dtype
from rotorloop.scenario.load import load_scenario

RATE = 50


def setpoints(overrides):
    """Return the scenario, and the setpoint at each tick. No vehicle flies."""
    scenario = load_scenario({}, {"controller.rate": RATE} | overrides)
    guidance, mission = build_guidance(scenario, plan_mission(scenario))
    setpoint, rows = Setpoint(), bytearray()
    for tick in range(scenario.ticks(scenario.duration)):
        compiled(guide)(guidance, mission, tick, False, setpoint)
        rows += setpoint
    return scenario, np.frombuffer(rows, dtype(Setpoint))


def norms(vectors):
    return np.linalg.norm(vectors, axis=-1)


def distance_from_hull(point, corners):
    weight = 1e4  # on the row that makes the weights add up to 1
    matrix = np.vstack([np.transpose(corners), np.full(len(corners), weight)])
    return nnls(matrix, np.append(point, weight))[1]


def assert_within_limits(scenario, rows):
    limits = scenario.controller.limits
    assert norms(rows["velocity"]).max() <= limits.speed + 1e-6
    assert -limits.descent_speed - 1e-6 <= rows["velocity"][:, 2].min()
    assert rows["velocity"][:, 2].max() <= limits.climb_speed + 1e-6
    assert norms(rows["acceleration"]).max() <= limits.acceleration
    assert np.abs(rows["yaw_rate"]).max() <= limits.yaw_rate + 1e-6


def test_the_spline_is_scipys_uniform_quintic_b_spline():
    h = 0.3
    velocities = np.random.default_rng(1).normal(size=(12, 3))
    points = np.vstack([np.zeros((5, 3)), np.cumsum(h * velocities, axis=0)])
    expected = BSpline(h * np.arange(-5, len(points) + 1), points, 5)
    lead, piece = at_rest(vec3(points[0])), Polynomial()
    for knot, velocity in enumerate(velocities):
        lead = spline.extend(piece, lead, vec3(velocity), h)
        wanted = [expected(h * knot + 0.1, order) for order in range(5)]
        np.testing.assert_allclose(evaluate(piece, 0.1), wanted, atol=1e-9)


def test_the_spline_continues_any_motion():
    motion = Motion(*map(vec3, np.random.default_rng(2).normal(size=(5, 3))))
    piece = Polynomial()
    spline.extend(piece, spline.lead_of(motion, 0.2), vec3([1, 2, 3]), 0.2)
    np.testing.assert_allclose(evaluate(piece, 0.0), motion, atol=1e-12)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.slow) for n in range(12, 600))]
)
def test_random_gotos_and_holds_keep_the_limits_and_the_hull_and_arrive(seed):
    random = np.random.default_rng(seed)
    reach = random.choice([0.5, 5, 40])

    def point():
        return [*random.uniform(-reach, reach, 2), random.uniform(0.5, 1 + reach / 2)]

    start = point()
    times = np.cumsum(random.exponential(random.choice([0.2, 2]), 8))
    commands = [
        {"at": t, "action": "goto", "position": point(), "yaw": random.uniform(-3, 3)}
        if t == times[-1] or random.random() < 0.7
        else {"at": t, "action": "hold"}
        for t in times
    ]
    limits = {"speed": random.uniform(2, 20), "acceleration": random.uniform(2, 12)}
    limits |= {"climb_speed": random.uniform(1, 5), "descent_speed": random.uniform(1, 5)}
    scenario, rows = setpoints(
        {
            "vehicle.preset": VEHICLES[seed % 3],
            "controller.limits": limits,
            "initial.position": start,
            "commands": commands,
            "duration": times[-1] + 10 + 2 * reach,
        }
    )
    assert_within_limits(scenario, rows)
    for tick in range(0, len(rows), 10):
        targets = [c["position"] for c in commands if "position" in c and c["at"] <= tick / RATE]
        assert distance_from_hull(rows["position"][tick], [start, *targets]) < 1e-3
    assert rows["position"][-1].tolist() == commands[-1]["position"]
    assert np.cos(rows["yaw"][-1] - commands[-1]["yaw"]) == pytest.approx(1)


@pytest.mark.parametrize("action", ["hold", "land"])
@pytest.mark.parametrize("at", [0.7, 2.13, 4.05, 12])
def test_it_brakes_at_once(action, at):
    goto = {"at": 0, "action": "goto", "position": [500, 0, 50]}
    commands = [goto, {"at": at, "action": action}]
    _, rows = setpoints({"initial.position": [0, 0, 50], "commands": commands, "duration": 20})
    x, speed = (rows[name][round(at * RATE) :, 0] for name in ("position", "velocity"))
    # The heavy vehicle's limit is 6 m/s^2. It speeds up at a quarter of that, and brakes at 45%.
    assert speed.max() <= speed[0] + 1.5 * 0.5
    assert x.max() - x[0] <= 0.7 * speed.max() + speed.max() ** 2 / (2 * 2.7)
    assert np.diff(x).min() >= -1e-9


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 200))]
)
def test_a_mission_can_be_left_and_resumed_at_any_time(seed):
    random = np.random.default_rng(seed)
    points = np.c_[random.uniform(-20, 20, (4, 2)), random.choice([0.6, 1, 12], 4)]
    at = random.uniform(0, 14)
    commands = [{"at": at, "action": "hold"}, {"at": at + random.uniform(0, 5), "action": "resume"}]
    scenario, rows = setpoints(
        {
            "vehicle.preset": VEHICLES[seed % 3],
            "initial.position": [0, 0, 10],
            "mission": {"kind": "waypoints", "points": points.tolist()},
            "commands": commands,
            "duration": 90,
        }
    )
    assert_within_limits(scenario, rows)
    assert rows["position"][:, 2].min() > 0.25
    for point in points:
        assert norms(rows["position"] - point).min() < scenario.controller.limits.speed / RATE


def test_the_vertical_speeds_are_keys():
    limits = {"climb_speed": 4.5, "descent_speed": 1.5, "landing_speed": 0.45}
    flight = rotorloop.simulate(
        {"mission": {"position": [0, 0, 30], "duration": 1}, "controller": {"limits": limits}}
    )
    climb = flight["sensors.setpoint.velocity"][:, 2]
    assert (climb.max(), climb.min()) == pytest.approx((4.5, -1.5))
    landing = flight["sensors.setpoint.mode"] == Mode.LAND
    assert flight.velocity[landing & ~flight["truth.on_ground"], 2][-1] == pytest.approx(
        -0.45, abs=0.05
    )


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_a_goto_to_the_ground_and_back_is_vertical_there(vehicle):
    commands = [
        {"at": 0, "action": "goto", "position": [6, 0, 0]},
        {"at": 12, "action": "goto", "position": [0, 5, 2]},
    ]
    overrides = {"vehicle.preset": vehicle, "initial.position": [0, 0, 2], "duration": 20}
    flight = rotorloop.simulate({"commands": commands}, overrides)
    assert [e["text"].split()[0] for e in flight.events if e["kind"] == "ground"] == [
        "touched",
        "lifted",
    ]
    on_ground = flight["truth.on_ground"]
    assert np.abs(flight.position[on_ground, :2] - [6, 0]).max() < 0.02
    assert np.abs(flight.attitude[on_ground, 1:3]).max() < 0.02
    assert flight.summary["position_final"] < 0.01


@pytest.mark.parametrize("kind", ["circle", "figure-eight"])
def test_a_circle_or_figure_of_eight_beyond_the_limits_is_warned_of(kind):
    overrides = {"mission.kind": kind, "initial.position": [0, 0, 2], "duration": 8}
    speed = norms(setpoints(overrides)[1]["velocity"]).max()
    with pytest.warns(rotorloop.InputWarning, match=f"reaches {speed:.3g} m/s"):
        setpoints(overrides | {"controller.limits.speed": 1})
    with pytest.warns(rotorloop.InputWarning, match="more thrust"):
        setpoints(overrides | {"mission.period": 1.5})
