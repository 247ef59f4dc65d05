"""Measures an autopilot's loops in one flight, with a signal on each axis in turn.

Its flights do not repeat exactly, so the noise cannot be subtracted as for other controllers. The
sensors are made quieter instead, and the signal larger.
"""

import numpy as np

from rotorloop.analysis.margins.actuators import AXES, Actuators
from rotorloop.analysis.margins.hover import with_held_charge
from rotorloop.analysis.margins.injection import HoverError
from rotorloop.analysis.margins.loops import AxisLoop, assess, check_saturation
from rotorloop.analysis.margins.response import Multisine
from rotorloop.bus.messages import Command, Mode, Sensors
from rotorloop.guidance.missions.plan import plan_mission
from rotorloop.scenario.load import load_resolved
from rotorloop.simulation.attached import AttachedTarget
from rotorloop.simulation.job import Job
from rotorloop.simulation.run import run_sim
from rotorloop.simulation.start import start_controller

_NOISE_FRACTION = 0.1  # with none at all, PX4 would take its sensors for stuck
_SETTLING_TIME, _PAUSE, _HALF_PERIOD = 15.0, 3.0, 15.0  # s
_MAX_LOOP_RATE = 400  # Hz; ArduPilot's. The signal is held as its output is
_ACCELERATIONS = (5.0, 5.0, 0.8, 0.5)  # rad/s^2 and m/s^2; the signal's RMS on each axis
_LOADS = 0.005, 0.06  # the least RMS, for outputs in steps of 0.001; the most, over a hover's load


class _Analyser:
    """Adds the signal to the autopilot's motor commands, once it is on its mission."""

    def __init__(self, job: Job) -> None:
        scenario = job.scenario
        vehicle, rate = scenario.plant.vehicle, scenario.controller.rate
        self._actuators = actuators = Actuators(scenario)
        self._hold = max(rate // _MAX_LOOP_RATE, 1)
        self._multisine = Multisine(_HALF_PERIOD, rate / self._hold)
        burst = np.repeat(self._multisine.samples, self._hold)
        inertias = np.array([*np.diag(vehicle.inertia), vehicle.mass])
        hover = min(scenario.hover_speeds(vehicle)) ** 2
        wanted = _ACCELERATIONS * inertias / actuators.full_scale
        self._amplitudes = np.minimum(np.maximum(wanted, _LOADS[0]), _LOADS[1] * hover)
        first, each = scenario.ticks(_SETTLING_TIME), len(burst) + scenario.ticks(_PAUSE)
        self._parts = [slice(start, start + len(burst)) for start in first + each * np.arange(4)]
        self._signal = np.zeros((self._parts[-1].stop, 4))
        for axis, part in enumerate(self._parts):
            self._signal[part] = np.outer(self._amplitudes[axis] * burst, actuators.to_loads[axis])
        self._asked = np.zeros_like(self._signal)
        self._count = 0
        self.duration = len(self._signal) / rate

    def inject(self, sensors: Sensors, command: Command) -> None:
        if sensors.setpoint.mode != Mode.MISSION or self._count == len(self._signal):
            return
        asked = self._asked[self._count]
        asked[:] = [self._actuators.load_of(motor) for motor in command.motors]
        for i, load in enumerate((asked + self._signal[self._count]).tolist()):
            command.motors[i] = self._actuators.command_for(load)
        self._count += 1

    def loops(self) -> dict[str, AxisLoop]:
        actuators, sent = self._actuators, self._asked + self._signal
        lowest, highest = np.minimum(self._asked, sent), np.maximum(self._asked, sent)
        limited = (lowest <= actuators.idle_load) | (highest >= actuators.full_load - 1e-5)
        check_saturation(limited.any(axis=1).mean())
        outputs, loops = self._asked @ actuators.to_axes, {}
        for axis, (part, amplitude) in enumerate(zip(self._parts, self._amplitudes, strict=True)):
            output = outputs[part, axis].reshape(-1, self._hold).mean(axis=1)
            response = self._multisine.response(output / amplitude)
            loops[AXES[axis]] = assess(response, amplitude * actuators.full_scale[axis])
        return loops


def measure_in_one_flight(hover: Job, timeout: float) -> dict[str, AxisLoop]:
    """Take off, and measure the four loops in the hover. Raises `HoverError` or `NodeError`."""
    analyser, scenario = _Analyser(hover), hover.scenario
    changes = {
        "mission.duration": analyser.duration + 1.0,
        "plant.sensors.noise_scale": _NOISE_FRACTION * scenario.as_true().sensors.noise_scale,
    }
    scenario = load_resolved(scenario.model_dump(mode="json"), changes, hover.name)
    job = hover._replace(scenario=with_held_charge(scenario), mission=plan_mission(scenario))
    with start_controller(job, timeout) as target:
        assert isinstance(target, AttachedTarget)
        target.tap = analyser.inject
        summary, failure = run_sim(job, target)
    if failure:
        raise failure
    if summary["outcome"] != "completed":
        raise HoverError(summary["reason"])
    return analyser.loops()
