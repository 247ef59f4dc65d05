"""The periodic `health` message of a node."""

import time

from rotorloop.bus.messages import Health

_PERIOD = 0.2  # s


class Heartbeat:
    """Measures a node's CPU use, and makes its `health` message once per period."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._last_wall = time.perf_counter()
        self._last_cpu = time.process_time()
        self._last_t = 0.0

    def beat(self, t: float, dropped: int) -> Health | None:
        """Return a `health` message if one is due, or else None."""
        wall = time.perf_counter()
        if (elapsed := wall - self._last_wall) < _PERIOD:
            return None
        cpu = time.process_time()
        health = Health(t=t, node=self._node, cpu=(cpu - self._last_cpu) / elapsed, dropped=dropped)
        if self._node == "plant":
            health["real_time_factor"] = (t - self._last_t) / elapsed
        self._last_wall, self._last_cpu, self._last_t = wall, cpu, t
        return health
