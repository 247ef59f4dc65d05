"""Commands a running flight, as the ground station's buttons do."""

import itertools
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import zmq

from rotorloop.bus.address import Bus, find_bus
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Ack
from rotorloop.bus.node_context import NodeError
from rotorloop.scenario.errors import InputError

_POLL = 0.02  # s


class Refused(RuntimeError):
    """The flight would not take a command. The message says why."""


class Operator:
    """Each command returns the simulated time at which it acts, or raises `Refused`."""

    def __init__(self, bus: Bus, timeout: float = 10.0) -> None:
        """Operators come from `connect`."""
        self._link = Link(zmq.DEALER, bus.operator, bus.key, bind=False)
        self._address, self._timeout, self._ids = bus.address, timeout, itertools.count(1)
        self._answers: list[Ack] = []
        self._patience = timeout  # for a flight that is starting; one that has left is over

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close(linger=0.2)

    def arm(self) -> float:
        """Turn the rotors at idle."""
        return self._do("arm")

    def take_off(self, height: float | None = None) -> float:
        """Arm if need be, climb to `height` (2 m by default) and hold."""
        return self._do("take-off", height=height)

    def goto(self, position: Sequence[float], yaw: float | None = None) -> float:
        return self._do("goto", position=position, yaw=yaw)

    def nudge(self, offset: Sequence[float], yaw: float = 0.0) -> float:
        """Move the target smoothly by `offset`, and turn by `yaw`."""
        return self._do("nudge", offset=offset, yaw=yaw)

    def step(self, offset: Sequence[float], yaw: float = 0.0) -> float:
        """Make the setpoint jump, for a step response."""
        return self._do("step", offset=offset, yaw=yaw)

    def hold(self) -> float:
        return self._do("hold")

    def resume(self) -> float:
        """Fly the mission from where it was left."""
        return self._do("resume")

    def land(self) -> float:
        return self._do("land")

    def stop(self) -> float:
        """Stop the motors, even in the air."""
        return self._do("stop")

    def gains(self, **gains: float | Sequence[float]) -> float:
        """Any of `position`, `velocity`, `attitude` and `rate`."""
        return self._do("gains", **gains)

    def wind(
        self, velocity: Sequence[float] | None = None, turbulence: float | None = None
    ) -> float:
        return self._do("wind", velocity=velocity, turbulence=turbulence)

    def gust(self, velocity: Sequence[float], duration: float = 2.0) -> float:
        return self._do("gust", velocity=velocity, duration=duration)

    def fault(self, kind: str, **keys: Any) -> float:
        """With the keys of a scenario's `[[faults]]`, but for `at`."""
        return self._do("fault", kind=kind, **keys)

    def mend(self) -> float:
        """End every fault that is acting."""
        return self._do("mend")

    def pause(self) -> float:
        return self._do("pause")

    def play(self) -> float:
        return self._do("play")

    def single_step(self, ticks: int = 1) -> float:
        """Go on for `ticks` control ticks, then pause."""
        return self._do("single-step", ticks=ticks)

    def speed(self, factor: float) -> float:
        """Run lockstep at `factor` times real time; 0 is flat out."""
        return self._do("speed", factor=factor)

    def end(self) -> float:
        """End the flight, which then writes its summary."""
        return self._do("end")

    def state(self) -> dict[str, Any]:
        """`t`, `mode`, `position`, `reference`, `on_ground`, `holding`, `paused` and `gains`."""
        return self._ask("state")["state"]

    def wait(self, seconds: float) -> float:
        """Returns once `seconds` of simulated time have passed."""
        until = self.state()["t"] + seconds
        while (state := self.state())["t"] < until - 1e-9:
            if state["paused"]:
                raise Refused("the flight is paused, so no time passes")
            time.sleep(_POLL)
        return float(state["t"])

    def post(self, action: str, **arguments: Any) -> int:
        """Send a command without waiting. Its answer will have the id that this returns."""
        number = next(self._ids)
        given = {k: np.array(v).tolist() for k, v in arguments.items() if v is not None}
        request = given | {"t": 0.0, "id": number, "action": action}
        if not (self._link.has_peer() and self._link.send("request", request)):
            reason = f"no flight answers at {self._address}"
            self._answers.append(Ack(t=0.0, id=number, ok=False, reason=reason))
        return number

    def answers(self, timeout: float = 0.0) -> list[Ack]:
        """Those that have come since the last call."""
        answers, self._answers = self._answers, []
        while received := self._link.receive(0.0 if answers else timeout):
            answers.append(cast(Ack, received[1]))
        return answers

    def _do(self, action: str, **arguments: Any) -> float:
        return self._ask(action, **arguments)["t"]

    def _ask(self, action: str, **arguments: Any) -> Ack:
        deadline, others, mine = time.monotonic() + self._timeout, [], None
        number = self.post(action, **arguments) if self._link.has_peer(self._patience) else None
        self._patience = 0.0
        connected = True
        while number and not mine and connected and time.monotonic() < deadline:
            connected = self._link.has_peer()
            others += self.answers(_POLL)
            mine = next((answer for answer in others if answer["id"] == number), None)
        self._answers += [answer for answer in others if answer is not mine]
        if not mine:
            raise NodeError(f"no flight answers at {self._address}; it may have ended")
        if not mine["ok"]:
            raise Refused(mine["reason"])
        return mine


def connect(
    address: str | os.PathLike[str] | None = None,
    key: str | os.PathLike[str] | None = None,
    timeout: float = 10.0,
) -> Operator:
    """The operator of the flight at `address` (its `--bus`), or else of the one that is running.

    It waits up to `timeout` seconds for a flight that is starting, and as long for each answer.
    """
    deadline = time.monotonic() + timeout
    while True:
        try:
            bus = find_bus(os.fspath(address) if address else None, Path(key) if key else None)
            break
        except InputError:
            if address or time.monotonic() > deadline:
                raise
            time.sleep(0.1)
    operator = Operator(bus, timeout)
    try:
        operator.state()
    except BaseException:
        operator.close()
        raise
    return operator
