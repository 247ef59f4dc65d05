"""The plant's end of the operator link: each request is acted on and logged, or refused."""

import contextlib
from collections import deque
from typing import Any

from rotorloop.bus.codec import BadMessage, Message, checked
from rotorloop.bus.link import PeerGone, Router
from rotorloop.bus.log.recorder_client import RecorderClient
from rotorloop.bus.messages import Ack, Event, Mode, Tuning, label
from rotorloop.bus.pacing import Pace
from rotorloop.bus.vehicle import describe_vehicle
from rotorloop.guidance.operator_commands import OperatorCommands
from rotorloop.plant.interventions import Interventions
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario import requests
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.fields import Section
from rotorloop.scenario.model import Scenario

_AT_ONCE = 8  # requests between two ticks, so that a flood cannot starve the flight
_SLOWEST = 1e-3


class OperatorServer:
    def __init__(
        self,
        stepper: Stepper,
        scenario: Scenario,
        pace: Pace,
        link: Router,
        recorder: RecorderClient,
    ) -> None:
        self.speed = pace.speed
        self.pause_at = -1  # the tick before which the flight stands still
        self.new_gains: Tuning | None = None  # for the next setpoint
        self.ended = False
        self._link, self._recorder = link, recorder
        self._plant = stepper.plant
        # Between two ticks, these hold the tick before.
        self._truth, self._setpoint = stepper.truth, stepper.sensors.setpoint
        self._guidance = OperatorCommands(scenario, stepper.guidance, stepper.mission)
        self._lockstep = pace.clock == "lockstep"
        self._interventions = Interventions(self._plant, scenario)
        self._gains = describe_vehicle(scenario).gains
        self._waiting: deque[tuple[bytes, Message]] = deque()

    @property
    def paused(self) -> bool:
        return self.pause_at == self._plant.tick

    @property
    def dropped(self) -> int:
        return self._link.dropped

    def serve(self, timeout: float = 0.0) -> None:
        """Answer the requests that have come. Call it between two ticks."""
        must_wait = self._guidance.is_settling(self._truth) and not self.paused
        while self._waiting and not must_wait:
            self._link.peer, request = self._waiting.popleft()
            self._answer(request)
        for _ in range(_AT_ONCE):
            if not (received := self._link.receive(timeout)):
                return
            (topic, request), timeout = received, 0.0
            try:
                if topic != "request":
                    raise BadMessage(f"{topic!r:.40} is not a topic for the operator's link")
                action = checked(topic, {"t": 0.0} | request)["action"]
            except BadMessage as problem:
                self._link.drop(problem)
                continue
            if must_wait and action in requests.FOR_GUIDANCE and len(self._waiting) < _AT_ONCE:
                self._waiting.append((self._link.peer, request))
            else:
                self._answer(request)

    def _answer(self, request: Message) -> None:
        tick, action = self._plant.tick, request["action"]
        ack = Ack(t=tick / self._plant.rate, id=request["id"], ok=True, reason="")
        if action == "state":
            ack["state"] = self._state(ack["t"])
        else:
            try:
                self._act(action, requests.parse_request(request, ack["t"]))
                self._recorder.send("request", request | {"t": ack["t"], "tick": tick})
                text = requests.describe_request(request)
            except InputError as refusal:
                ack["ok"], ack["reason"] = False, str(refusal)[:400]
                text = f"{action[:40]} refused: {ack['reason']}"
            self._recorder.send("event", Event(t=ack["t"], kind="command", text=text))
        with contextlib.suppress(PeerGone):
            self._link.send("ack", ack)

    def _act(self, action: str, arguments: Section) -> None:
        tick = self._plant.tick
        if action in requests.FOR_GUIDANCE:
            self._guidance.apply(action, arguments, tick, self._truth, self._setpoint)
        elif action in requests.FOR_PLANT:
            self._interventions.apply(arguments)
        elif action == "gains":
            if not (changes := arguments.model_dump(exclude_none=True)):
                raise InputError("give position, velocity, attitude or rate")
            for name, value in changes.items():
                setattr(self._gains, name, value)
            self.new_gains = self._gains
        elif action == "end":
            self.ended, self.pause_at, self._plant.monitor.last_tick = True, -1, tick
        elif not self._lockstep:
            raise InputError("real time cannot be paused or slowed; fly with --clock lockstep")
        elif isinstance(arguments, requests.SpeedFactor):
            if 0 < arguments.factor < _SLOWEST:
                raise InputError(f"the factor must be at least {_SLOWEST:g}, or 0 for flat out")
            self.speed = arguments.factor
        elif isinstance(arguments, requests.SingleStep):
            self.pause_at = max(self.pause_at, tick) + arguments.ticks
        else:
            self.pause_at = tick if action == "pause" else -1

    def _state(self, t: float) -> dict[str, Any]:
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
        }
