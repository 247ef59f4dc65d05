"""The force that the plant's airframe model predicts at each sample of a flight."""

from typing import Annotated, Any, cast

import numpy as np

from rotorloop.analysis.fit.records import FlightRecord
from rotorloop.bus.messages import Command
from rotorloop.geometry.vector import Floats, Vec3
from rotorloop.kernels.jit import compiled, kernel
from rotorloop.kernels.structs import Array, Struct, dtype
from rotorloop.plant.physics.airframe import Airflow, Airframe, step_airframe


class Sample(Struct):
    """The airframe's inputs at one moment of a flight, and the force that is computed from them."""

    airspeed: Vec3  # m/s, body
    angular_velocity: Vec3  # rad/s, body
    up: Vec3
    height: float  # m
    rotors: Annotated[Array[float], 4]  # rad/s
    force: Vec3  # N, body


def airframe_forces(airframe: Airframe, record: FlightRecord) -> Floats:
    """Return the predicted force at each sample: (n, 3) N, body."""
    samples = np.zeros(len(record.t), dtype(Sample))
    for name in Sample.fields.keys() - {"force"}:
        samples[name] = getattr(record, name)
    compiled(_compute_forces)(airframe, Command(), cast(Any, samples), len(samples))
    return samples["force"]


@kernel
def _compute_forces(
    airframe: Airframe, command: Command, samples: Array[Sample], count: int
) -> None:
    airframe.decay_up = airframe.decay_down = 1.0  # the rotors keep the speeds that were measured
    airframe.ground_effect = True
    for n in range(count):
        sample = samples[n]
        for i in range(4):
            airframe.rotors[i].speed = sample.rotors[i]
        airflow = Airflow(sample.airspeed, sample.angular_velocity, sample.up, sample.height)
        sample.force = step_airframe(airframe, command, airflow, 1.0).force
