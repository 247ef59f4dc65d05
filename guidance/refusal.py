"""Which commands guidance accepts in which phase, for the operator and the scenario alike."""

from enum import IntEnum

from rotorloop.guidance.state import Action, Guidance, Phase
from rotorloop.kernels.jit import kernel


class Refusal(IntEnum):
    """Why guidance refuses a command."""

    NONE = 0
    MISSION_OVER = 1
    STOPPED_IN_AIR = 2
    ON_GROUND = 3
    FLYING = 4
    TAKING_OFF = 5
    ON_MISSION = 6
    GEOFENCE = 7


REFUSAL_REASONS = {
    Refusal.MISSION_OVER: "the mission is over",
    Refusal.STOPPED_IN_AIR: "the motors were stopped in the air",
    Refusal.ON_GROUND: "it is on the ground; take off first",
    Refusal.FLYING: "it is already flying",
    Refusal.TAKING_OFF: "it is still taking off",
    Refusal.ON_MISSION: "it is already on its mission",
    Refusal.GEOFENCE: "the geofence failsafe has taken over",
}


@kernel
def check_command(guidance: Guidance, action: int, on_ground: bool) -> Refusal:
    """Return why `action` is not possible in the present phase, or `Refusal.NONE`."""
    if action == Action.STOP:
        return Refusal.NONE
    if guidance.stopped_by_fence:
        return Refusal.GEOFENCE
    if action == Action.RESUME and guidance.clock.over:
        return Refusal.MISSION_OVER
    starts_motors = action == Action.ARM or action == Action.TAKE_OFF
    if guidance.phase >= Phase.IDLE:  # not flying
        if not on_ground:
            return Refusal.STOPPED_IN_AIR
        return Refusal.NONE if starts_motors or action == Action.RESUME else Refusal.ON_GROUND
    if starts_motors:
        return Refusal.FLYING
    if action == Action.RESUME and guidance.phase <= Phase.MISSION:
        return Refusal.TAKING_OFF if guidance.climbs_to_hold else Refusal.ON_MISSION
    return Refusal.NONE
