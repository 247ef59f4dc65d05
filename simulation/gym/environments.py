"""`rotorloop/Track-v0` for one vehicle, and for many in vector lanes."""

import numbers
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from rotorloop.geometry.vector import Floats
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import ScenarioSource
from rotorloop.simulation.gym import task
from rotorloop.simulation.gym.episodes import Episodes
from rotorloop.simulation.gym.step import Agent

Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Infos = dict[str, Any]
TaskFunction = Callable[[SimpleNamespace, SimpleNamespace, Floats], ArrayLike]

_LARGEST = float(np.finfo(np.float32).max)


class TrackVectorEnv(VectorEnv[Singles, ArrayLike, NDArray[Any]]):
    """Many vehicles that follow a scenario's setpoint. docs/learning.md explains the arguments."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioSource = "track",
        overrides: Mapping[str, Any] | None = None,
        vary: Mapping[str, Any] | None = None,
        draws: int | None = None,
        action: Literal["rates", "motors"] = "rates",
        action_scale: ArrayLike = task.ACTION_SCALE,
        observation: TaskFunction = task.observe,
        reward: TaskFunction = task.reward,
        max_error: float = 2.0,
        render_mode: None = None,
    ) -> None:
        _check_arguments(num_envs, draws, action, action_scale, max_error, render_mode)
        if not isinstance(vary or {}, Mapping):
            raise InputError('vary must be a dictionary such as {"world.wind": "disc(3)"}')
        if not (callable(observation) and callable(reward)):
            raise InputError("observation and reward must be functions of three arguments")
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.num_envs = num_envs
        agent = Agent(drives_motors=action == "motors", max_error=max_error)
        self._episodes = Episodes(num_envs, scenario, overrides, vary or {}, draws, agent)
        self._offset = 0.5 if agent.drives_motors else 0.0
        self._scale = np.array(0.5 if agent.drives_motors else action_scale, float)
        self._observation, self._reward = observation, reward
        self._has_ended: Flags | None = None  # None until the first `reset`

        first, _ = self._start_all()  # shows the observation's shape, and any wrong argument
        self.single_observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, first.shape[1:])
        self.single_action_space = gymnasium.spaces.Box(-1.0, 1.0, (4,))
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def settings(self) -> list[dict[str, Any]]:
        """The scenario keys that were drawn for each vehicle's present episode."""
        return [dict(each) for each in self._episodes.settings]

    def reset(
        self, *, seed: int | None = None, options: Infos | None = None
    ) -> tuple[Singles, Infos]:
        if options:
            raise InputError(f"reset takes no options, and so not {', '.join(options)}")
        super().reset(seed=seed)
        if seed is not None or self._has_ended is None:
            self._episodes.seed(int(self.np_random.integers(2**48)) if seed is None else seed)
        self._has_ended = np.zeros(self.num_envs, bool)
        return self._start_all()

    def step(self, actions: ArrayLike) -> tuple[Singles, Floats, Flags, Flags, Infos]:
        if (has_ended := self._has_ended) is None:
            raise gymnasium.error.ResetNeeded("call reset before the first step")
        clipped = self._check_actions(actions)
        clipped[has_ended] = 0.0
        clipped.flags.writeable = False
        self._episodes.restart(np.flatnonzero(has_ended).tolist())
        outcome, truth = self._episodes.step(self._offset + clipped * self._scale)
        self._has_ended = outcome.terminated | outcome.truncated
        with np.errstate(all="ignore"):  # a flight may end because its state has overflowed
            rewards = _numbers(self._reward(truth, outcome.setpoint, clipped), "f8")
        if rewards.shape != (self.num_envs,):
            raise InputError(
                f"reward must return one number for each vehicle, so the shape {(self.num_envs,)}, "
                f"and not {rewards.shape}"
            )
        rewards[has_ended | (outcome.terminated & ~np.isfinite(rewards))] = 0.0
        if not np.isfinite(rewards).all():
            raise InputError("reward has returned a NaN or an infinity")
        observations, infos = self._observe(outcome, truth, clipped)
        return observations, rewards, outcome.terminated.copy(), outcome.truncated.copy(), infos

    def _start_all(self) -> tuple[Singles, Infos]:
        self._episodes.restart(range(self.num_envs))
        no_action = np.zeros((self.num_envs, 4))
        return self._observe(*self._episodes.step(no_action), no_action)

    def _observe(
        self, outcome: SimpleNamespace, truth: SimpleNamespace, actions: Floats
    ) -> tuple[Singles, Infos]:
        with np.errstate(all="ignore"):
            values = _numbers(self._observation(outcome.state, outcome.setpoint, actions), "f4")
            errors = np.linalg.norm(truth.position - truth.reference, axis=1)
        if values.ndim < 2 or len(values) != self.num_envs:
            raise InputError(
                f"observation must return an array with one row for each vehicle, so with "
                f"{self.num_envs}, and not the shape {values.shape}"
            )
        if not np.isfinite(last := values[outcome.terminated]).all():
            values[outcome.terminated] = np.nan_to_num(last)
        return values, {"error": errors, "_error": np.ones(self.num_envs, bool)}

    def _check_actions(self, actions: ArrayLike) -> Floats:
        """Return a copy of the actions, clipped to their space."""
        array = _numbers(actions, "f8")
        if array.shape != (self.num_envs, 4):
            raise InputError(
                "the actions must be four numbers for each vehicle, so the shape "
                f"{(self.num_envs, 4)}, and not {array.shape}"
            )
        if np.isnan(array).any():
            raise InputError("an action is NaN; the policy has probably diverged")
        return np.asarray(np.clip(array, -1.0, 1.0))


class TrackEnv(gymnasium.Env[Singles, ArrayLike]):
    """One vehicle that follows a scenario's setpoint, with the arguments of `TrackVectorEnv`."""

    def __init__(self, **arguments: Any) -> None:
        self._vector = TrackVectorEnv(1, **arguments)
        self._has_ended = False
        self.observation_space = self._vector.single_observation_space
        self.action_space = self._vector.single_action_space

    @property
    def settings(self) -> dict[str, Any]:
        """The scenario keys that were drawn for the present episode."""
        return self._vector.settings[0]

    def reset(
        self, *, seed: int | None = None, options: Infos | None = None
    ) -> tuple[Singles, Infos]:
        super().reset(seed=seed)
        observations, infos = self._vector.reset(seed=seed, options=options)
        self._has_ended = False
        return observations[0], {"error": float(infos["error"][0])}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, Infos]:
        if self._has_ended:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset")
        observations, rewards, terminated, truncated, infos = self._vector.step([action])
        self._has_ended = bool(terminated[0] or truncated[0])
        info = {"error": float(infos["error"][0])}
        return observations[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info


def _numbers(value: object, kind: str) -> NDArray[Any]:
    """Return a copy of `value` as an array, which has no dimension if it is not numbers."""
    try:
        return np.array(value, kind)
    except (TypeError, ValueError):
        return np.zeros((), kind)


def _check_arguments(
    count: object,
    draws: object,
    action: object,
    scale: ArrayLike,
    max_error: object,
    render: object,
) -> None:
    for name, value in (("num_envs", count), ("draws", 1 if draws is None else draws)):
        if not (isinstance(value, numbers.Integral) and int(value) >= 1):
            raise InputError(f"{name} = {value!r}: must be a whole number, at least 1")
    if action not in ("rates", "motors"):
        raise InputError(f'action = {action!r}: must be "rates" or "motors"')
    array = np.asarray(scale)
    if array.shape != (4,) or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"action_scale = {scale!r}: must be four numbers, as {task.ACTION_SCALE}")
    if not (isinstance(max_error, numbers.Real) and float(max_error) > 0):
        raise InputError(f"max_error = {max_error!r}: must be a distance above 0, in m")
    if render is not None:
        raise InputError("there is no render_mode; to watch a policy, fly it with `rotorloop fly`")
