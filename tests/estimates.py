"""How wrong a flight's estimate was."""

import numpy as np
from support import rotation


def estimate_errors(flight, ticks=slice(None)):
    """Return the sizes of the errors in position and velocity, and the error in the heading."""
    position, velocity, attitude = (
        flight[f"control.estimate.{name}"][ticks] for name in ("position", "velocity", "attitude")
    )
    turn = rotation(flight.attitude[ticks]) * rotation(attitude).inv()
    return (
        np.linalg.norm(flight.position[ticks] - position, axis=1),
        np.linalg.norm(flight.velocity[ticks] - velocity, axis=1),
        np.abs(turn.as_rotvec()[:, 2]),
    )
