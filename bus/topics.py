"""The table of all topics."""

from typing import Any, NamedTuple

import numpy as np

from rotorloop.bus import messages, summary, user_messages
from rotorloop.kernels.structs import Struct, dtype

VERSION = 1  # of the wire protocol


class Topic(NamedTuple):
    """A topic's name, message type and route. The manual's table of topics is made from these."""

    name: str
    message: type
    rate: str
    sender: str
    link: str  # "telemetry": the recorder publishes it; "log": it also logs it
    required: tuple[str, ...] = ()  # a field that is not required is zero if it is left out
    unknown: tuple[str, ...] = ()  # fields that may be NaN in the struct, and are then left out


_EACH_TICK = "each control tick"
_EACH_STEP = "at `controller.law_rate`"

# The fields of `control` that only the built-in control law can give.
LAW_SIGNALS = (
    "desired_attitude",
    "attitude_error",
    "unknown_force",
    "unknown_moment",
    "position_lyapunov",
    "attitude_lyapunov",
)

TOPICS = {
    topic.name: topic
    for topic in (
        Topic("ready", messages.Ready, "once, before tick 0", "controller", "control"),
        Topic("vehicle", messages.Vehicle, "once, in reply to `ready`", "plant", "control"),
        Topic(
            "sensors",
            messages.Sensors,
            _EACH_TICK,
            "plant",
            "control, telemetry, log",
            ("tick", "setpoint"),
        ),
        Topic(
            "parameters",
            user_messages.ParameterChange,
            "when they change",
            "plant",
            "control, telemetry, log",
        ),
        Topic("preview", user_messages.Preview, _EACH_STEP, "plant", "control, telemetry, log"),
        Topic("command", messages.Command, _EACH_TICK, "controller", "control", ("tick", "motors")),
        Topic(
            "end",
            messages.End,
            "once, after the last tick",
            "plant, controller",
            "control, record",
        ),
        Topic("report", summary.Report, "once, in reply to `end`", "controller", "control"),
        Topic("request", messages.Request, "at any time", "operator", "operator, telemetry, log"),
        Topic("ack", messages.Ack, "once for each `request`", "plant", "operator"),
        Topic("health", messages.Health, "5 Hz", "each node", "telemetry"),
        Topic(
            "truth",
            messages.Truth,
            _EACH_TICK,
            "plant",
            "telemetry, log",
            unknown=("command.thrust", "command.moment"),
        ),
        Topic(
            "control",
            messages.Control,
            _EACH_TICK,
            "controller",
            "telemetry, log",
            unknown=LAW_SIGNALS,
        ),
        Topic("user", user_messages.UserSignals, "when recorded", "controller", "telemetry, log"),
        Topic("law", user_messages.LawAnswer, _EACH_STEP, "controller", "telemetry, log"),
        Topic("timing", messages.Timing, _EACH_TICK, "plant", "telemetry, log"),
        Topic("skipped", messages.Skipped, "after an overrun", "plant", "telemetry, log"),
        Topic("info", messages.Info, "twice a second; once in a log", "recorder", "telemetry, log"),
        Topic("event", messages.Event, "when it happens", "plant", "telemetry, log"),
        Topic("summary", summary.Summary, "once, at the end", "plant", "telemetry, log"),
        Topic("rows", messages.Rows, "up to 50 Hz", "plant, controller", "record, telemetry"),
    )
}

LOGGED = {name: topic for name, topic in TOPICS.items() if "log" in topic.link}
# The logged topics that have one struct for each control tick.
TICK_TOPICS = [name for name, topic in LOGGED.items() if issubclass(topic.message, Struct)]
# The other logged topics that may have a message at every tick.
FREQUENT_TOPICS = ("preview", "law", "user")

_UNITS = {"m", "s", "T", "N", "N m", "rad", "1/s", "rad/s", "rad/s^2"}
_UNITS |= {"m/s", "m/s^2", "m/s^3", "m/s^4"}


def row_type(topic: str) -> np.dtype[Any]:
    """Return the numpy type of one struct of a topic in `TICK_TOPICS`."""
    return dtype(LOGGED[topic].message)


def unit_of(description: str) -> str:
    """Return the unit that a field's description starts with, or "" if it has none."""
    unit = description.partition(";")[0]
    return unit if unit in _UNITS else ""
