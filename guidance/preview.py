"""The setpoint's future, for a controller that plans ahead."""

import numpy as np

from rotorloop.bus.messages import Setpoint
from rotorloop.bus.user_messages import Preview
from rotorloop.guidance.segment import Segment
from rotorloop.guidance.state import Guidance
from rotorloop.guidance.state_machine import guide
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, dtype, new_array
from rotorloop.scenario.model import Scenario


@kernel
def look_ahead(
    future: Guidance,
    mission: Array[Segment],
    tick: int,
    stride: int,
    rows: Array[Setpoint],
    count: int,
) -> None:
    """Fill in `rows` from the second on, `stride` ticks apart, from a copy of guidance."""
    future.schedule_length = future.next_scheduled  # nobody foresees an operator's command
    for row in range(1, count):
        for i in range(stride):
            guide(future, mission, tick + (row - 1) * stride + i + 1, False, rows[row])


class Previewer:
    """Makes the `preview` messages of one flight."""

    def __init__(self, scenario: Scenario, guidance: Guidance, mission: Array[Segment]) -> None:
        """The scenario must have `controller.preview`."""
        config = scenario.controller.preview
        assert config is not None
        self._guidance, self._future, self._mission = guidance, Guidance(), mission
        self._rate = scenario.controller.rate
        self._law_ticks = scenario.controller.law_ticks
        self._stride = scenario.ticks(config.step)
        self._rows = new_array(Setpoint, config.row_count)
        self._table = np.frombuffer(memoryview(self._rows), dtype(Setpoint))
        self._look_ahead = compiled(look_ahead)

    def at(self, tick: int, setpoint: Setpoint) -> Preview | None:
        """Return the preview just after guidance has run, or None if the law is not due."""
        if tick % self._law_ticks:
            return None
        table = self._table
        self._rows[0] = setpoint
        memoryview(self._future).cast("B")[:] = memoryview(self._guidance).cast("B")
        self._look_ahead(self._future, self._mission, tick, self._stride, self._rows, len(table))
        return Preview(
            t=tick / self._rate,
            tick=tick,
            step=self._stride / self._rate,
            position=table["position"].tolist(),
            velocity=table["velocity"].tolist(),
            acceleration=table["acceleration"].tolist(),
            jerk=table["jerk"].tolist(),
            yaw=table["yaw"].tolist(),
            yaw_rate=table["yaw_rate"].tolist(),
        )
