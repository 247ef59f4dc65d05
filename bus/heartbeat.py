"""A node's `health` message."""

import time

from rotorloop.bus.messages import Health

_PERIOD = 0.2  # s


class Heartbeat:
    def __init__(self, node: str) -> None:
        self._node = node
        self._wall, self._cpu, self._t = time.perf_counter(), time.process_time(), 0.0

    def beat(self, t: float, dropped: int) -> Health | None:
        """None until the next one is due."""
        wall = time.perf_counter()
        if (elapsed := wall - self._wall) < _PERIOD:
            return None
        cpu = time.process_time()
        health = Health(t=t, node=self._node, cpu=(cpu - self._cpu) / elapsed, dropped=dropped)
        if self._node == "plant":
            health["real_time_factor"] = (t - self._t) / elapsed
        self._wall, self._cpu, self._t = wall, cpu, t
        return health
