"""Importing this registers the Gymnasium environment `rotorloop/Track-v0`.

The names here are the whole public interface of that environment. docs/learning.md explains them.
"""

from rotorloop.simulation.gym.task import observe, reward, to_rates

try:
    import gymnasium
except ImportError as error:
    raise ImportError("rotorloop.gym needs the gym extra: pip install -e '.[gym]'") from error

__all__ = ["observe", "reward", "to_rates"]

gymnasium.register(
    "rotorloop/Track-v0",
    entry_point="rotorloop.simulation.gym.environments:TrackEnv",
    vector_entry_point="rotorloop.simulation.gym.environments:TrackVectorEnv",
)
