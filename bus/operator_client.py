"""A client that commands a running flight, as the ground station's buttons do."""

import itertools
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, cast

import zmq

from rotorloop.bus.address import Bus, find_bus
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Ack
from rotorloop.bus.node_context import NodeError
from rotorloop.scenario.errors import InputError, InputWarning

_POLL = 0.02  # s


class Refused(RuntimeError):
    """The flight refused a command. The message says why."""


class Operator:
    """Sends commands to a running flight.

    Each command returns the simulated time at which it acts, or raises `Refused`.
    """

    def __init__(self, bus: Bus, timeout: float = 10.0) -> None:
        """Use `connect` to get an operator."""
        self._link = Link(zmq.DEALER, bus.operator, bus.key, bind=False)
        self._address = bus.address
        self._timeout = timeout
        self._ids = itertools.count(1)
        self._unread_acks: list[Ack] = []
        # Only the first request waits for a connection. After that, none means the flight is over.
        self._connect_timeout = timeout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close(linger=0.2)

    def arm(self) -> float:
        """Start the rotors at idle speed."""
        return self._command("arm")

    def take_off(self, height: float | None = None) -> float:
        """Arm if needed, climb to `height` (2 m by default) and hold there."""
        return self._command("take-off", height=height)

    def goto(self, position: Sequence[float], yaw: float | None = None) -> float:
        """Fly to `position` (m, world frame) and hold there, turning to `yaw` (rad) if given."""
        return self._command("goto", position=position, yaw=yaw)

    def nudge(self, offset: Sequence[float], yaw: float = 0.0) -> float:
        """Move the target smoothly by `offset` (m, world frame), and turn by `yaw` (rad)."""
        return self._command("nudge", offset=offset, yaw=yaw)

    def step(self, offset: Sequence[float], yaw: float = 0.0) -> float:
        """Make the setpoint jump by `offset` (m) and `yaw` (rad), for a step response."""
        return self._command("step", offset=offset, yaw=yaw)

    def hold(self) -> float:
        """Come to a stop, and hold that position."""
        return self._command("hold")

    def resume(self) -> float:
        """Continue the mission from where it was interrupted."""
        return self._command("resume")

    def land(self) -> float:
        return self._command("land")

    def stop(self) -> float:
        """Stop the motors, even in the air."""
        return self._command("stop")

    def gains(self, **gains: float | Sequence[float]) -> float:
        """Change any of the gains `position`, `velocity`, `attitude` and `rate` (1/s)."""
        return self._command("gains", **gains)

    def parameters(self, /, **values: float | Sequence[float]) -> float:
        """Change any of the parameters of a user's controller. Each keeps its shape."""
        return self._command("parameters", values=values)

    def wind(
        self, velocity: Sequence[float] | None = None, turbulence: float | None = None
    ) -> float:
        """Set the steady wind (m/s, world frame), the turbulence (m/s RMS), or both."""
        return self._command("wind", velocity=velocity, turbulence=turbulence)

    def gust(self, velocity: Sequence[float], duration: float = 2.0) -> float:
        """Add a gust with this peak `velocity` (m/s, world frame) for `duration` seconds."""
        return self._command("gust", velocity=velocity, duration=duration)

    def fault(self, kind: str, **keys: Any) -> float:
        """Start a fault now. It takes the keys of a scenario's `[[faults]]`, except `at`."""
        return self._command("fault", kind=kind, **keys)

    def mend(self) -> float:
        """End every active fault."""
        return self._command("mend")

    def pause(self) -> float:
        """Stop simulated time. Only a flight in lockstep can be paused."""
        return self._command("pause")

    def play(self) -> float:
        """Continue after a pause."""
        return self._command("play")

    def single_step(self, ticks: int = 1) -> float:
        """Run for `ticks` control ticks, then pause."""
        return self._command("single-step", ticks=ticks)

    def speed(self, factor: float) -> float:
        """Run lockstep at `factor` times real time; 0 is as fast as possible."""
        return self._command("speed", factor=factor)

    def end(self) -> float:
        """End the flight, which then writes its summary."""
        return self._command("end")

    def state(self) -> dict[str, Any]:
        """Return the flight's current state.

        The keys are `t`, `mode`, `position`, `reference`, `on_ground`, `holding`, `paused`,
        `gains` and `parameters`.
        """
        return self._request("state")["state"]

    def wait(self, seconds: float) -> float:
        """Wait until `seconds` of simulated time have passed, and return the simulated time."""
        until = self.state()["t"] + seconds
        while (state := self.state())["t"] < until - 1e-9:
            if state["paused"]:
                raise Refused("the flight is paused, so no time passes")
            time.sleep(_POLL)
        return float(state["t"])

    def post(self, action: str, **arguments: Any) -> int:
        """Send a command without waiting, and return the id that its answer will have."""
        request_id = next(self._ids)
        given = {k: _plain(v) for k, v in arguments.items() if v is not None}
        request = given | {"t": 0.0, "id": request_id, "action": action}
        if not (self._link.has_peer() and self._link.send("request", request)):
            reason = f"no flight answers at {self._address}"
            self._unread_acks.append(Ack(t=0.0, id=request_id, ok=False, reason=reason))
        return request_id

    def answers(self, timeout: float = 0.0) -> list[Ack]:
        """Return the answers received since the last call, waiting up to `timeout` s for one."""
        answers = self._unread_acks
        self._unread_acks = []
        while received := self._link.receive(0.0 if answers else timeout):
            answers.append(cast(Ack, received[1]))
        return answers

    def _command(self, action: str, **arguments: Any) -> float:
        return self._request(action, **arguments)["t"]

    def _request(self, action: str, **arguments: Any) -> Ack:
        """Send a command and wait for its answer. Other answers are kept for `answers`."""
        deadline = time.monotonic() + self._timeout
        request_id = None
        if self._link.has_peer(self._connect_timeout):
            request_id = self.post(action, **arguments)
        self._connect_timeout = 0.0
        acks: list[Ack] = []
        own_ack = None
        connected = True
        while request_id and not own_ack and connected and time.monotonic() < deadline:
            connected = self._link.has_peer()
            acks += self.answers(_POLL)
            own_ack = next((answer for answer in acks if answer["id"] == request_id), None)
        self._unread_acks += [answer for answer in acks if answer is not own_ack]
        if not own_ack:
            raise NodeError(f"no flight answers at {self._address}; it may have ended")
        if not own_ack["ok"]:
            raise Refused(own_ack["reason"])
        if own_ack["reason"]:
            warnings.warn(own_ack["reason"], InputWarning, stacklevel=4)
        return own_ack


def _plain(value: Any) -> Any:
    """Return `value` in types that msgpack has. Anything else becomes text, which is refused."""
    if hasattr(value, "tolist"):  # from numpy, or a library like it
        value = value.tolist()
    if isinstance(value, str | float | None) or (isinstance(value, int) and abs(value) < 2**63):
        return value
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, Sequence) else repr(value)


def connect(
    address: str | os.PathLike[str] | None = None,
    key: str | os.PathLike[str] | None = None,
    timeout: float = 10.0,
) -> Operator:
    """Connect to the flight at `address` (its `--bus`), or by default to the only running one.

    Waits up to `timeout` seconds for a flight that is starting, and as long for each answer.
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
