"""The numbers of MAVLink's mission commands (MAV_CMD), and names for those that are not flown."""

WAYPOINT = 16
LOITER_UNLIMITED = 17
LOITER_TURNS = 18
LOITER_TIME = 19
RETURN_TO_LAUNCH = 20
LOITER_TO_ALTITUDE = 31
SPLINE_WAYPOINT = 82
DELAY = 93
CONDITION_YAW = 115
JUMP = 177
CHANGE_SPEED = 178
TAKEOFF = (22, 84)  # ordinary and VTOL
LAND = (21, 85)  # ordinary and VTOL
LOITER = (LOITER_UNLIMITED, LOITER_TURNS, LOITER_TIME, LOITER_TO_ALTITUDE)
WITH_HEADING = (WAYPOINT, *LOITER, *TAKEOFF, *LAND)  # in parameter 4
WITH_POSITION = (*WITH_HEADING, SPLINE_WAYPOINT)

_NAMES = {
    DELAY: "a delay until a time of day",
    112: "condition delay",
    CONDITION_YAW: "a turn with no angle",
    CHANGE_SPEED: "an unknown type of speed",
    183: "set servo",
    189: "landing start",
    195: "region of interest",
    201: "region of interest",
    203: "camera control",
    205: "mount control",
    206: "camera trigger distance",
    530: "camera mode",
    1000: "gimbal",
    2000: "start image capture",
    2001: "stop image capture",
    2500: "start video",
    2501: "stop video",
}


def describe(command: int) -> str:
    """Return the words for an item that is skipped."""
    return f"{_NAMES.get(command, 'an action')} (command {command})"
