"""rotorloop/Track-v0 for one vehicle: Gymnasium's rules, and the meaning of what it returns."""

import copy
import math
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import rotation

import rotorloop
import rotorloop.gym

VARY = {"plant.vehicle.mass*": "uniform(0.8, 1.2)", "plant.world.wind": "disc(3)"}
VARY |= {"controller.delay": "uniform(1, 5)"}


def make(**arguments):
    return gymnasium.make("rotorloop/Track-v0", **arguments)


def fly(env, seed, policy=lambda observation: np.zeros(4, np.float32)):
    """Return what each step of an episode returns."""
    observation, _ = env.reset(seed=seed)
    steps = []
    while not (steps and any(steps[-1][2:4])):
        steps.append(env.step(policy(observation)))
        observation = steps[-1][0]
    return steps


def steer(observation):
    """A linear controller, written from the documented layout of the observation."""
    error, error_rate, acceleration, up, heading = observation[:15].reshape(5, 3)
    force = (4 * error + 3 * error_rate + acceleration) / 9.81 + up
    return np.array([force[2] - 1, -force[1], force[0], heading[1]], np.float32)


@pytest.mark.parametrize("arguments", [{}, {"action": "motors", "vary": VARY}])
def test_it_passes_gymnasiums_checker_without_a_warning(arguments):
    with warnings.catch_warnings(action="error"):
        check_env(make(**arguments).unwrapped)


def test_a_policy_from_the_documented_observation_tracks_for_the_whole_episode():
    steps = fly(make(vary=VARY), 1, steer)
    assert len(steps) == 10 * 50
    assert steps[-1][2:4] == (False, True)
    assert np.mean([info["error"] for *_, info in steps[250:]]) < 0.6


@pytest.mark.parametrize("action", ["rates", "motors"])
@pytest.mark.parametrize(
    "overrides",
    [{}, {"sensors.suite": "mocap", "controller.law_delay": 0}, {"plant.rotors": "ideal"}],
)
def test_it_gives_the_bits_of_a_simulation_with_the_drawn_settings(action, overrides):
    seen = []

    def reward(truth, setpoint, action):
        seen.append(truth.position[0])
        return [0.0]

    env = make(overrides=overrides, vary=VARY, action=action, reward=reward, max_error=math.inf)
    env.reset(seed=3)
    env.reset()
    sim = rotorloop.Simulation("track", overrides | env.unwrapped.settings)
    last, random = np.zeros(4), np.random.default_rng(0)
    for _ in range(40):
        last = random.uniform(-0.1, 0.1, 4)
        observation, *_ = env.step(last)
        sim.step(
            0.5 + last / 2 if action == "motors" else rotorloop.gym.to_rates(last, sim.vehicle)
        )
        assert seen[-1].tolist() == sim.truth.position.tolist()
        assert observation.tolist() == rotorloop.gym.observe(sim.state, sim.setpoint, last).tolist()


def test_the_observation_and_the_reward_are_those_of_the_manual():
    overrides = {"initial.attitude": [0.8, 0.2, -0.4, 0.4], "initial.angular_velocity": [1, 2, 2]}
    sim = rotorloop.Simulation("track", overrides | {"mission.yaw": 7, "mission.kind": "circle"})
    state, truth, setpoint = sim.state, sim.truth, sim.setpoint
    vectors = [
        *(setpoint.position - state.position, setpoint.velocity - state.velocity),
        *(setpoint.acceleration, [0, 0, 1], [math.cos(7), math.sin(7), 0]),
    ]
    body = rotation(state.attitude).inv().apply(vectors)
    expected = [*body.ravel(), *state.angular_velocity, 1, 2, 3, 4]
    assert rotorloop.gym.observe(state, setpoint, [1, 2, 3, 4]) == pytest.approx(expected, abs=1e-5)
    heading_error = abs(rotation(truth.attitude).as_euler("ZYX")[0] - (7 - math.tau))
    expected = math.exp(-2 * 2 - 0.5 * heading_error - 0.1 * 3)
    assert rotorloop.gym.reward(truth, setpoint, np.zeros(4)) == pytest.approx(expected)


def test_episodes_are_the_flights_of_a_sweep_with_the_same_seed():
    table = rotorloop.sweep("track", VARY, {"seed": 7, "duration": 0.01}, flights=3, workers=1)
    env = make(vary=VARY)
    for index, row in enumerate(table):
        env.reset(seed=None if index else 7)
        settings = env.unwrapped.settings
        assert (settings["seed"], settings["controller.delay"]) == (
            row["seed"],
            row["controller.delay"],
        )


def test_a_seed_repeats_and_repeated_draws_have_new_noise():
    env = make(vary=VARY, draws=2, overrides={"duration": 0.1})

    def ends(seed):
        episodes = [(fly(env, None if i else seed), env.unwrapped.settings) for i in range(6)]
        return [(steps[-1][0].tolist(), settings) for steps, settings in episodes]

    first = ends(1)
    assert first == ends(1) != ends(2)
    assert len({str(observation) for observation, _ in first}) == 6
    assert [settings for _, settings in first] == [first[0][1], first[1][1]] * 3


@pytest.mark.parametrize(
    ("arguments", "seconds"),
    [
        ({"max_error": 1.0}, math.sqrt(2 * 1 / 9.81)),
        ({"max_error": math.inf}, math.sqrt(2 * 5 / 9.81)),  # to the ground
    ],
)
def test_a_fall_terminates_the_episode_when_it_has_fallen_that_far(arguments, seconds):
    overrides = {"mission.kind": "hover", "plant.rotors": "ideal"}
    env = make(action="motors", overrides=overrides, **arguments)
    steps = fly(env, 0, lambda _: -np.ones(4, np.float32))
    assert steps[-1][2:4] == (True, False)
    assert len(steps) / 50 == pytest.approx(seconds, abs=0.03)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(4, np.float32))


def test_a_flight_that_overflows_ends_with_finite_numbers():
    push = {"kind": "push", "at": 0.1, "moment": [1e9, 1e9, 0]}
    observation, reward, terminated, *_ = fly(make(overrides={"faults": [push]}), 0)[-1]
    assert terminated
    assert np.isfinite([*observation, reward]).all()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_by_itself_as_the_original_would(duplicate):
    def go_on(env):
        ends = [env.step(np.float32([-1, 0, 0, 0]))[4]["error"] for _ in range(20)]
        return ends, fly(env, None)[-1][0].tolist()

    env = make(vary=VARY)
    env.reset(seed=1)
    found = go_on(duplicate(env))
    assert found == go_on(env)
    assert found[0][-1] > 0.4  # it has fallen


def test_an_invalid_draw_is_skipped_with_one_warning():
    env = make(vary={"plant.vehicle.mass": [4, -1, 5]})
    env.reset(seed=0)
    masses = []
    with pytest.warns(rotorloop.InputWarning, match="skipped; vary: plant.vehicle.mass") as caught:  # noqa: PT031
        for _ in range(4):
            env.reset()
            masses.append(env.unwrapped.settings["plant.vehicle.mass"])
    assert (masses, len(caught)) == ([5, 4, 5, 4], 1)


@pytest.mark.parametrize("part", [lambda t, s, a: t.position, lambda t, s, a: a])
def test_a_reward_cannot_change_what_the_observation_gets(part):
    with pytest.raises(ValueError, match="read-only"):
        fly(make(reward=lambda *arguments: part(*arguments).fill(0)), 0)


def test_the_observation_and_the_reward_can_be_replaced():
    env = make(
        observation=lambda state, setpoint, action: np.c_[setpoint.t, state.position[:, 2]],
        reward=lambda truth, setpoint, action: -np.sum(action**2, axis=1),
    )
    env.reset(seed=0)
    observation, reward, *_ = env.step(np.float32([0, 0.5, 0, 7]))
    assert env.observation_space.shape == (2,)
    assert observation == pytest.approx([0.02, 5], abs=0.01)
    assert reward == -1.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action": "thrust"}, 'must be "rates" or "motors"'),
        ({"action_scale": 2}, "must be four numbers"),
        ({"max_error": 0}, "above 0"),
        ({"draws": 0}, "at least 1"),
        ({"draws": 2, "vary": {"controller.delay": [1, 2, 3]}}, "some of vary's 3 combinations"),
        ({"vary": ["world.wind=disc(3)"]}, "must be a dictionary"),
        ({"reward": None}, "must be functions"),
        ({"reward": lambda *_: [math.nan]}, "a NaN"),
        ({"observation": lambda state, *_: vars(state)}, "an array with one row"),
        ({"scenario": "trak"}, "track"),
        ({"vary": {"world.wnd": "disc(3)"}}, "wind"),
        (
            {"vary": {"vehicle.mass": "uniform(-2, -1)"}},
            "100 draws in a row are invalid; .*vehicle.mass",
        ),
        ({"observation": lambda state, *_: state.position[0]}, "one row for each vehicle"),
        ({"reward": lambda truth, *_: truth.position}, "one number for each vehicle"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(rotorloop.InputError, match=message):
        fly(make(**arguments), 0)


@pytest.mark.parametrize("action", [[0, 0, 0], [math.nan, 0, 0, 0], "up"])
def test_a_wrong_action_is_refused_and_the_episode_goes_on(action):
    env = make().unwrapped
    expected = fly(env, 0)[0][0]
    env.reset(seed=0)
    with pytest.raises(rotorloop.InputError, match="action"):
        env.step(action)
    assert env.step(np.zeros(4))[0].tolist() == expected.tolist()
