"""PX4 or ArduPilot as the controller of one flight."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rotorloop.bus.messages import Command, Control, Event, Failsafe, Mode, Sensors, Setpoint
from rotorloop.bus.node_context import NodeContext
from rotorloop.bus.summary import AutopilotSummary, Summary
from rotorloop.controller.outer.inner_loop import Level
from rotorloop.controller.outer.law_tick import hide_unknown_signals
from rotorloop.controller.targets.choice import ControllerSpec
from rotorloop.geometry.aerospace import frd, ned, ned_attitude
from rotorloop.geometry.rotation import Quat, heading
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.model import Scenario
from rotorloop.simulation.attached import AttachedTarget
from rotorloop.simulation.autopilots.lockstep import Lockstep
from rotorloop.simulation.autopilots.mission.pilot import Pilot
from rotorloop.simulation.autopilots.oscillation import SLOW, OscillationCheck
from rotorloop.simulation.autopilots.parameters import ParameterLink, choose_parameters
from rotorloop.simulation.autopilots.settings import TRACKING_FIGURES
from rotorloop.simulation.autopilots.station import AutopilotRefused, Steps
from rotorloop.simulation.autopilots.warm_up import await_ready, greet, run_at_rest, version_of

_EXPLANATION_TIME = 1.0  # s after a failsafe, in which its mode and its reason come
_MAX_EXTRAPOLATION = 0.1  # s; of the estimate, from one message to the next


class Autopilot(AttachedTarget):
    """Runs the autopilot in lockstep, with a pilot who flies the scenario's mission."""

    def __init__(
        self, spec: ControllerSpec, scenario: Scenario, timeout: float, log: Path | None
    ) -> None:
        super().__init__()
        self._scenario, self._log = scenario, log
        self._t = 0.0  # s; of the flight
        self._is_warming_up = True
        try:
            self._lockstep = Lockstep(spec, scenario, timeout, self.resources, self._log_event)
        except BaseException:
            self.close()
            raise
        self.firmware, self._station = self._lockstep.firmware, self._lockstep.station
        keeps_log = bool(log) or not spec.location
        self._chosen = choose_parameters(type(self.firmware), scenario, keeps_log)
        self._parameters = ParameterLink(self._station, self.firmware, self._log_event)
        self.parameters = dict(self._chosen.given)
        self._is_free = not scenario.mission.autostart
        self._oscillation, self._slow_oscillation = OscillationCheck(), OscillationCheck(SLOW)
        self._warm_up_time = 0.0
        self._failsafe = ""  # how and why it left its task
        self._failsafe_at = math.inf
        self._control = Control()
        self._estimate_at = 0.0
        self._local: object = None  # the message that the estimate is from
        hide_unknown_signals(self._control, Level.MOMENT)

    def attach(self, stepper: Stepper, context: NodeContext) -> None:
        self._stepper, self._lockstep.context = stepper, context
        self.pilot = Pilot(stepper, self._station, self.firmware)
        self._flight = iter(()) if self._is_free else self.pilot.fly()
        if self._is_free:
            stepper.plant.compliance.tracks_position = False
            stepper.plant.monitor.waits_for_operator = True
        with self._lockstep.naming_failures():
            self._lockstep.connect(self._chosen.values)
            run_at_rest(self._lockstep, self._scenario, self._get_ready())
        self._warm_up_time, self._is_warming_up = self._station.t, False
        self.pilot.align()
        self._take_estimate()

    def _get_ready(self) -> Steps:
        station = self._station
        yield from greet(station)
        yield from self._parameters.apply(self._chosen)
        try:
            yield from await_ready(station, lambda: self.firmware.ask_for_checks(station))
        except AutopilotRefused as refusal:
            if not self._is_free:
                raise
            self._log_event(f"{self.firmware.name} {refusal}")  # its user may mend that
        if not self._is_free:
            yield from self.pilot.prepare()

    def step(self, sensors: Sensors, command: Command) -> None:
        self._t = sensors.t
        plant, station, setpoint = self._stepper.plant, self._station, sensors.setpoint
        with self._lockstep.naming_failures():
            if is_updated := self._lockstep.step(sensors, plant.body):
                next(self._flight, None)
                self._take_estimate()
                self._check_failsafe()
            if station.is_armed and not self._is_free:
                self._check_oscillation(setpoint if is_updated else None)
        if self._is_free:
            self._follow(setpoint)
        else:
            self.pilot.amend(setpoint)

        command.t, command.tick = sensors.t, sensors.tick
        command.mode = (setpoint.mode or Mode.ARMED) if station.is_armed else Mode.DISARMED
        if station.is_armed and station.mode in self.firmware.modes["land"]:
            command.mode = Mode.LAND
        command.failsafe = Failsafe.AUTOPILOT if self._failsafe else Failsafe.NONE
        is_finite = math.isfinite(sum(self.firmware.motors))
        if not is_finite:
            command.failsafe = Failsafe.NOT_FINITE
        for i, motor in enumerate(self.firmware.motors):
            command.motors[i] = motor if is_finite else 0.0
        if self.tap:
            self.tap(sensors, command)

    def _follow(self, setpoint: Setpoint) -> None:
        """Put the setpoint where the vehicle is, since nothing is asked in a free flight."""
        plant = self._stepper.plant
        setpoint.position, setpoint.yaw = self.pilot.position, heading(plant.body.attitude)
        if self._station.is_armed:
            setpoint.mode = Mode.HOLD if plant.monitor.airborne else Mode.ARMED

    def _check_oscillation(self, setpoint: Setpoint | None) -> None:
        """With a `setpoint`, which comes at the station's rate, also look for a slow one."""
        plant, gravity = self._stepper.plant, self._scenario.world.gravity
        lift = 0.0 if plant.ground.touching else plant.velocity_change.z / plant.h / gravity
        signals = *plant.body.angular_velocity, lift
        self._oscillation.add(self._t, signals)
        if setpoint:
            east, north, _ = setpoint.jerk / gravity
            asked = north, east, setpoint.yaw_rate, setpoint.acceleration.z / gravity
            self._oscillation.ask(self._t, asked)
            self._slow_oscillation.ask(self._t, asked)
            self._slow_oscillation.add(self._t, signals)

    def _check_failsafe(self) -> None:
        station = self._station
        if self.pilot.has_left or (self._is_free and station.is_critical):
            self._failsafe_at = min(self._failsafe_at, self._t)
        if 0 <= self._t - self._failsafe_at < _EXPLANATION_TIME:
            state = (
                f"was in its {self._lockstep.mode_name} mode"
                if station.is_armed
                else "had disarmed"
            )
            self._failsafe = (
                f"{self.firmware.name} gave up its task at {self._failsafe_at:.2f} s, and then "
                f"{state}{station.recent_warnings()}"
            )

    def tune(self, t: float, changes: Mapping[str, Any]) -> None:
        for name, value in changes.items():
            self._parameters.send(name, value)

    def _take_estimate(self) -> None:
        latest, estimate = self._station.latest, self._control.estimate
        if (local := latest.get("LOCAL_POSITION_NED")) is not self._local and local:
            self._local, self._estimate_at = local, self._t
            estimate.position = self.pilot.origin + ned((local.x, local.y, local.z))
            estimate.velocity = ned((local.vx, local.vy, local.vz))
        if turn := latest.get("ATTITUDE_QUATERNION"):
            estimate.attitude = ned_attitude(Quat(turn.q1, turn.q2, turn.q3, turn.q4))
            estimate.angular_velocity = frd((turn.rollspeed, turn.pitchspeed, turn.yawspeed))

    def fill_telemetry(self, sensors: Sensors, control: Control) -> bool:
        memoryview(control).cast("B")[:] = bytes(self._control)
        control.t, control.tick = sensors.t, sensors.tick
        control.reference = sensors.setpoint.position
        age = min(sensors.t - self._estimate_at, _MAX_EXTRAPOLATION)
        control.estimate.position += age * control.estimate.velocity
        return True

    def amend(self, summary: Summary) -> None:
        name, logs = self.firmware.name, self._keep_logs()
        summary["autopilot"] = AutopilotSummary(
            name=name,
            version=version_of(self._station),
            warm_up=self._warm_up_time,
            dropped=self._lockstep.dropped,
            logs=[str(path) for path in logs],
        )
        if self._is_free:
            summary.update(dict.fromkeys(TRACKING_FIGURES))  # type: ignore[typeddict-item]
            return
        if summary["outcome"] == "failsafe" and summary["failsafe"] == "autopilot":
            summary["reason"] = f"autopilot: {self._failsafe}"
        guidance, monitor = self._stepper.guidance, self._stepper.plant.monitor
        failures = [*filter(None, [self._oscillation.finding]), *self.pilot.failures()]
        if summary["outcome"] == "completed":
            failures += [] if monitor.ever_airborne else ["it never lifted off"]
            if failures:
                summary["outcome"], summary["reason"] = "aborted", failures[0]
            elif self.pilot.unflown:
                summary["warnings"].append(f"the flight ended on the way to {self.pilot.unflown}")
        summary["broken"] += [text for text in failures if text not in summary["broken"]]
        if (slow := self._slow_oscillation.finding) and not self._oscillation.finding:
            summary["warnings"].append(f"{slow}; unless its route does that, check its gains")
        left = range(guidance.next_scheduled, guidance.schedule_length)
        if any(guidance.schedule[i].tick < self._stepper.plant.tick for i in left):
            summary["warnings"].append(f"a command never acted: it came in {name}'s own landing")

    def _keep_logs(self) -> list[Path]:
        program = self._lockstep.program
        if not (program and self._log):
            return []
        program.stop()
        if not self._log.is_file():  # such as a pipe
            return []
        return program.keep_logs(self._log)

    def _log_event(self, text: str) -> None:
        text = f"in warm-up: {text}" if self._is_warming_up else text
        self.outbox.append(("event", Event(t=self._t, kind="autopilot", text=text)))
