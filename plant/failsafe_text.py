"""The sentence that explains each failsafe, in events and in the summary."""

from rotorloop.bus.messages import Failsafe, label

FAILSAFE_REASONS: dict[int, str] = {
    Failsafe.POSITION_LOST: "no usable position came, so it lands on dead reckoning",
    Failsafe.IMU_LOST: "no usable angular rate came, so it stops the motors",
    Failsafe.GEOFENCE: "it left the geofence, so it lands",
    Failsafe.CRASH: "it felt a crash, so it stops the motors",
    Failsafe.NOT_FINITE: "the controller's command was not a finite number",
}


def describe_failsafe(code: int) -> str:
    """Return a failsafe's name with its explanation."""
    reason = FAILSAFE_REASONS.get(code, "a code of the controller's own")
    return f"{label(Failsafe, code)}: {reason}"
