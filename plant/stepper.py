"""One control tick: `sense`, `deliver` the controller's command, then `advance`.

`sim`, replay and the plant node all step a flight through this file, so they give the same bits.
"""

import functools
from collections.abc import Sequence

from rotorloop.bus.messages import Command, Failsafe, Sensors, Truth
from rotorloop.bus.user_messages import Preview
from rotorloop.guidance.build import build_guidance
from rotorloop.guidance.preview import Previewer
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.guidance.state_machine import guide
from rotorloop.kernels.jit import compiled, shared_kernel
from rotorloop.kernels.structs import Array
from rotorloop.plant.build import build_plant
from rotorloop.plant.flight_monitor import record_failsafe
from rotorloop.plant.step import Plant, advance, deliver, observe
from rotorloop.scenario.model import Scenario


@shared_kernel
def sense(plant: Plant, guidance: Guidance, mission: Array[Segment], sensors: Sensors) -> None:
    """Fill in this tick's readings and setpoint: everything that the controller receives."""
    observe(plant, sensors)
    if guidance.clock.segment_count > 0:
        monitor = plant.monitor
        monitor.guidance_finished = guide(
            guidance, mission, plant.tick, monitor.landed, sensors.setpoint
        )
        if guidance.stopped_by_fence:
            record_failsafe(monitor, plant.tick, Failsafe.GEOFENCE.value)


class _MachineCode:
    """The compiled kernels of a tick."""

    def __init__(self) -> None:
        self.sense = compiled(sense)
        self.deliver = compiled(deliver)
        self.advance = compiled(advance)


_machine_code = functools.cache(_MachineCode)  # late, since `sim` mostly uses a loop of its own


class Stepper:
    """The plant and guidance of one flight. The caller supplies the controller and the clock."""

    def __init__(self, scenario: Scenario, mission: Sequence[Segment] = ()) -> None:
        """Without a `mission` guidance does not run, and the caller writes `sensors.setpoint`."""
        self.plant = build_plant(scenario)
        self.guidance, self.mission = build_guidance(scenario, mission)
        self.sensors = Sensors()  # filled in by `sense`
        self.truth = Truth()  # filled in by `advance`, for the tick that it completes
        self._setpoint = self.sensors.setpoint
        self._previewer = None
        if scenario.controller.preview and mission:
            self._previewer = Previewer(scenario, self.guidance, self.mission)

    def warm_up(self) -> None:
        """Compile now, so that the first tick is not slow."""
        _machine_code()

    def sense(self) -> None:
        """Start a tick: sample the sensors and compute the setpoint."""
        _machine_code().sense(self.plant, self.guidance, self.mission, self.sensors)

    def preview(self) -> Preview | None:
        """After `sense`, return the setpoint's future, if the controller gets it at this tick."""
        return self._previewer.at(self.sensors.tick, self._setpoint) if self._previewer else None

    def deliver(self, command: Command) -> None:
        """Queue the controller's answer to this tick or an earlier one. It acts after its delay."""
        _machine_code().deliver(self.plant, command)

    def override(self, command: Command) -> None:
        """Make `command` act in this tick, with no delay, loss or time-out."""
        queue = self.plant.command_queue
        queue.active = command
        queue.last_update_tick = self.plant.tick

    def advance(self) -> bool:
        """Integrate the physics up to the next tick. Return false if the flight has ended."""
        return _machine_code().advance(self.plant, self._setpoint, self.truth)
