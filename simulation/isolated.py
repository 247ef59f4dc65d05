"""A whole flight in a child process, so that the crash or hang of a user's code can be reported.

The child runs the batches. The plant, the rows and the messages are in shared memory, so whatever
happens to the child, this process has every tick until then for the log and the summary.
"""

import contextlib
import functools
import io
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import numpy as np

from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.targets.base import Messages, Target
from rotorloop.controller.targets.child import ForkedProcess, Progress, Service, new_shared
from rotorloop.controller.targets.isolation import precompile_for
from rotorloop.kernels.jit import compiled
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.step import Plant
from rotorloop.plant.stepper import Stepper
from rotorloop.scenario.errors import InputWarning
from rotorloop.simulation.batch import Batch, run_ticks
from rotorloop.simulation.closed_loop import ClosedLoop
from rotorloop.simulation.job import Job

_MESSAGE_ROOM = 2**22  # bytes; a batch ends at half of it, and one tick's messages are far smaller


class _SharedFlight(Struct):
    """All that outlives the child."""

    plant: Plant
    batch: Batch
    message_size: int  # bytes
    messages: Annotated[Array[np.uint8], _MESSAGE_ROOM]  # pickled lists, one after another


class IsolatedFlight(Target):
    """Stands for a target that flies `job` in a child process. It is stepped only by its loop."""

    is_users = True

    def __init__(self, job: Job, start: Callable[[], Target], timeout: float) -> None:
        """The child calls `start`. `timeout` is in seconds for each step; 0 waits for ever."""
        super().__init__()
        precompile_for(job.controller)
        compiled(run_ticks)
        self.job = job
        self.shared = new_shared(_SharedFlight)
        self.stepper = Stepper(job.scenario, job.mission)
        self.stepper.warm_up()
        self.shared.plant = self.stepper.plant
        self.stepper.plant = self.shared.plant
        set_up = functools.partial(self._serve, start)
        self.child = ForkedProcess(job.controller.label, set_up, timeout)
        self.resources.callback(self.child.close)
        self.gives_demand, self.parameters = self.child.first_answer

    def _serve(self, start: Callable[[], Target], stack: contextlib.ExitStack) -> Service:
        target = stack.enter_context(start())
        loop, context = _ChildLoop(self, target, record=False), NodeContext()
        return (target.gives_demand, target.parameters), lambda _: loop.run_batch(context)


class _SharedLoop(ClosedLoop):
    """A loop on the shared memory of a flight."""

    def __init__(self, flight: IsolatedFlight, target: Target, record: bool) -> None:
        self._shared = flight.shared
        self._memory = memoryview(flight.shared.messages).cast("B")
        super().__init__(flight.job.scenario, flight.stepper, target, record, flight.shared.batch)


class _ChildLoop(_SharedLoop):
    """Runs the batches, and shares each message before the user's code runs again."""

    def run_batch(self, context: NodeContext) -> None:
        super().run_batch(context)
        if not _rounds_as_usual():
            message = (
                "the controller has changed how the processor rounds, as -ffast-math can. That "
                "changes the plant too, so check the result with `rotorloop fly --clock lockstep`"
            )
            warnings.warn(message, InputWarning, stacklevel=1)

    def _keep(self, messages: Messages) -> None:
        if messages and self._batch.record:
            content, start = pickle.dumps(messages), self._shared.message_size
            end = start + len(content)
            self._memory[start:end] = content
            self._shared.message_size = end
            if end > _MESSAGE_ROOM // 2:
                self._batch.limit = 0


def _rounds_as_usual(one: float = 1.0, small: float = sys.float_info.min) -> bool:
    """Whether results round to the nearest, and none is flushed to zero."""
    return one + small == one - small == one and small / 2 * 2 == small


class ParentLoop(_SharedLoop):
    """Asks the child for each batch, and watches its progress."""

    def __init__(self, flight: IsolatedFlight, record: bool) -> None:
        super().__init__(flight, flight, record)
        self._child = flight.child

    def run_batch(self, context: NodeContext) -> None:
        plant = self.stepper.plant

        def look() -> Progress:
            if context.stop_reason:
                self._batch.limit = 0
            return Progress(t=plant.tick / plant.rate, in_step=True)

        self._shared.message_size = 0
        self._child.send(None)
        try:
            self._child.follow(look)
        finally:
            content = self._memory[: self._shared.message_size]
            stream = io.BytesIO(content)
            while stream.tell() < len(content):
                self.messages += pickle.load(stream)
