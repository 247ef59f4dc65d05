"""The autopilots, by the names that `--controller` takes."""

from rotorloop.simulation.autopilots.ardupilot.firmware import ArduPilot
from rotorloop.simulation.autopilots.firmware import Firmware
from rotorloop.simulation.autopilots.px4.firmware import Px4

FIRMWARES: dict[str, type[Firmware]] = {"px4": Px4, "ardupilot": ArduPilot}
