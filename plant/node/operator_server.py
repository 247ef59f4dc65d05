"""The plant's end of the operator link: each request is acted on and logged, or refused."""

import contextlib
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from rotorloop.bus.codec import BadMessage, Message, validate_message
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Ack, Event, Mode, Tuning, label
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.pacing import Pace, Pacer
from rotorloop.bus.user_messages import Values
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.guidance.operator_commands import OperatorCommands
from rotorloop.plant.interventions import Interventions
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario

_POLL_INTERVAL = 0.05  # s
_MAX_REQUESTS = 8  # between two ticks, so that a flood of them cannot starve the flight
_MIN_SPEED_FACTOR = 1e-3
_MAX_REASON_LENGTH = 400  # characters


class Tunable(Protocol):
    """The way to a controller's own parameters."""

    parameters: Values

    def change(self, values: Values) -> Values: ...


class OperatorServer:
    """Passes each request to guidance, the plant or the clock, and acknowledges it."""

    def __init__(
        self,
        stepper: Stepper,
        scenario: Scenario,
        pace: Pace,
        link: Router,
        recorder: RecorderClient,
        user_link: Tunable,
        tuning_warnings: Mapping[str, str] | None = None,
    ) -> None:
        """`tuning_warnings` names each gain that the controller may not use."""
        self.speed = pace.speed  # the real-time factor; 0 is as fast as possible
        self.pause_at = -1  # the flight pauses before this tick; -1 for no pause
        self.new_gains: Tuning | None = None  # for the next setpoint
        self.ended = False  # whether the operator ended the flight
        # Gives the reason to refuse a request that this kind of controller cannot follow.
        self.veto: Callable[[str, Section], str | None] | None = None
        self._link = link
        self._recorder = recorder
        self._user_link = user_link
        self._tuning_warnings = tuning_warnings or {}
        self._plant = stepper.plant
        # Between two ticks, these hold the values of the tick that has just ended.
        self._truth = stepper.truth
        self._setpoint = stepper.sensors.setpoint
        self._guidance = OperatorCommands(scenario, stepper.guidance, stepper.mission)
        self._lockstep = pace.clock == "lockstep"
        self._interventions = Interventions(self._plant, scenario)
        self._gains = describe_vehicle(scenario).gains
        # Guidance requests, with their senders, that wait for the vehicle to settle on the ground.
        self._deferred: deque[tuple[bytes, Message]] = deque()

    @property
    def paused(self) -> bool:
        return self.pause_at == self._plant.tick

    @property
    def dropped(self) -> int:
        return self._link.dropped

    @property
    def period(self) -> float:
        """The wall time of one tick in seconds, or 0 to run as fast as possible."""
        return 1 / (self._plant.rate * self.speed) if self.speed else 0.0

    def between_ticks(
        self, publish: Callable[[], None], pacer: Pacer, context: NodeContext
    ) -> None:
        """Publish the status and serve the operator, in the time that is left of a tick.

        While the flight is paused, this does not return.
        """
        timeout = 0.0
        while True:
            publish()
            self.serve(timeout)
            if not self.paused or context.stop_reason:
                break
            timeout = _POLL_INTERVAL
        was_paused = timeout > 0.0
        if was_paused or pacer.period != self.period:
            pacer.period = self.period
            pacer.restart_at(self._plant.tick)

    def serve(self, timeout: float = 0.0) -> None:
        """Answer the requests that have come. Call it between two ticks."""
        must_defer = self._guidance.is_settling(self._truth) and not (self.paused or self.veto)
        while self._deferred and not must_defer:
            self._link.peer, request = self._deferred.popleft()
            self._answer(request)
        for _ in range(_MAX_REQUESTS):
            received = self._link.receive(timeout)
            if not received:
                return
            topic, request = received
            timeout = 0.0  # wait only for the first request
            try:
                if topic != "request":
                    raise BadMessage(f"{topic!r:.40} is not a topic for the operator's link")
                action = validate_message(topic, {"t": 0.0} | request)["action"]
            except BadMessage as problem:
                self._link.drop(problem)
                continue
            if (
                must_defer
                and action in requests.FOR_GUIDANCE
                and len(self._deferred) < _MAX_REQUESTS
            ):
                self._deferred.append((self._link.peer, request))
            else:
                self._answer(request)

    def _answer(self, request: Message) -> None:
        """Carry out or refuse one request, log the result and send the `ack`."""
        tick = self._plant.tick
        action = request["action"]
        ack = Ack(t=tick / self._plant.rate, id=request["id"], ok=True, reason="")
        if action == "state":
            ack["state"] = self._state(ack["t"])
        else:
            unused = {name: getattr(self._gains, name) for name in self._tuning_warnings}
            try:
                arguments = requests.parse_request(request, ack["t"])
                if isinstance(arguments, requests.NewParameters):
                    # Log the values as the controller gets them, for replay.
                    request = request | {"values": self._user_link.change(arguments.values)}
                else:
                    self._execute(action, arguments)
                self._recorder.send("request", request | {"t": ack["t"], "tick": tick})
                text = requests.describe_request(request)
                for name, value in unused.items():
                    if getattr(self._gains, name) != value and not ack["reason"]:
                        ack["reason"] = self._tuning_warnings[name]
                        text += f"; warning: {ack['reason']}"
            except InputError as refusal:
                ack["ok"] = False
                ack["reason"] = str(refusal)[:_MAX_REASON_LENGTH]
                text = f"{action[:40]} refused: {ack['reason']}"
            self._recorder.send("event", Event(t=ack["t"], kind="command", text=text))
        with contextlib.suppress(PeerGone):
            self._link.send("ack", ack)

    def _execute(self, action: str, arguments: Section) -> None:
        """Carry out a request. Raises `InputError` to refuse it."""
        tick = self._plant.tick
        if reason := self.veto and self.veto(action, arguments):
            raise InputError(reason)
        if action in requests.FOR_GUIDANCE:
            self._guidance.apply(action, arguments, tick, self._truth, self._setpoint)
        elif action in requests.FOR_PLANT:
            self._interventions.apply(arguments)
        elif action == "gains":
            changes = arguments.model_dump(exclude_none=True)
            if not changes:
                raise InputError("give position, velocity, attitude or rate")
            for name, value in changes.items():
                setattr(self._gains, name, value)
            self.new_gains = self._gains
        elif action == "end":
            self.ended = True
            self.pause_at = -1
            self._plant.monitor.last_tick = tick
        elif not self._lockstep:
            raise InputError("real time cannot be paused or slowed; fly with --clock lockstep")
        elif isinstance(arguments, requests.SpeedFactor):
            if 0 < arguments.factor < _MIN_SPEED_FACTOR:
                raise InputError(
                    f"the factor must be at least {_MIN_SPEED_FACTOR:g}, or 0 for flat out"
                )
            self.speed = arguments.factor
        elif isinstance(arguments, requests.SingleStep):
            self.pause_at = max(self.pause_at, tick) + arguments.ticks
        else:  # `pause` or `play`
            self.pause_at = tick if action == "pause" else -1

    def _state(self, t: float) -> dict[str, Any]:
        """Return the answer to a `state` request."""
        truth = self._truth
        return {
            "t": t,
            "mode": label(Mode, truth.command.mode),
            "position": truth.position,
            "reference": truth.reference,
            "on_ground": truth.on_ground,
            "holding": self._guidance.holding,
            "paused": self.paused,
            "gains": {name: getattr(self._gains, name) for name in requests.NewGains.model_fields},
            "parameters": self._user_link.parameters,
        }
