"""What a user's control law may return in place of a thrust and a moment."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Rates:
    """A thrust and body rates. rotorloop's rate loop finds the moment."""

    thrust: float  # N
    body_rates: ArrayLike  # (3,) rad/s, in the body frame


@dataclass(frozen=True)
class Attitude:
    """A thrust and an attitude. rotorloop's attitude loop finds the moment."""

    thrust: float  # N
    quaternion: ArrayLike  # (4,) w, x, y, z; from body to world


@dataclass(frozen=True)
class Acceleration:
    """An acceleration. rotorloop adds gravity and points the thrust, at the setpoint's yaw."""

    vector: ArrayLike  # (3,) m/s^2, in the world frame; zero hovers
