"""The sentence that explains each failsafe, in events and in the summary."""

from rotorloop.bus.messages import Failsafe, label

FAILSAFE_REASONS: dict[int, str] = {
    Failsafe.POSITION_LOST: (
        "no usable position came from {position_sensor}, so it lands on dead reckoning or stays "
        "on the ground"
    ),
    Failsafe.IMU_LOST: "no usable angular rate came from {rate_sensor}, so it stops the motors",
    Failsafe.GEOFENCE: "it was bound for outside the geofence, or left it, so it lands",
    Failsafe.CRASH: "it felt a crash, so it stops the motors",
    Failsafe.NOT_FINITE: "the controller's command was not a finite number",
    Failsafe.HEADING_LOST: (
        "no usable heading came from {heading_sensor}, so it lands or stays on the ground"
    ),
    Failsafe.LOW_BATTERY: (
        "the voltage shows less charge than controller.low_battery, or is too low to keep it "
        "flying, so it lands or stays on the ground"
    ),
    Failsafe.AUTOPILOT: "it stopped doing what it was asked; its own messages say why",
}

# Each suite's sensors of the angular rate, the position and the heading.
_SENSORS = {
    "state": ("the state sensor",) * 3,
    "mocap": ("the IMU", "motion capture", "motion capture"),
    "gnss": ("the IMU", "GNSS", "the magnetometer"),
}


def describe_failsafe(code: int, suite: str) -> str:
    """Return a failsafe's name with its explanation, which names the sensor of `suite` at fault."""
    rate, position, heading = _SENSORS[suite]
    reason = FAILSAFE_REASONS.get(code, "a code of the controller's own").format(
        rate_sensor=rate, position_sensor=position, heading_sensor=heading
    )
    return f"{label(Failsafe, code)}: {reason}"
