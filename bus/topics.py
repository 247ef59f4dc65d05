"""The one table of topics."""

from typing import NamedTuple

from rotorloop.bus import messages

VERSION = 1  # of the wire protocol


class Topic(NamedTuple):
    name: str
    message: type
    rate: str
    sender: str
    link: str  # "telemetry": the recorder also logs and publishes it
    required: tuple[str, ...] = ()  # a field that is not required is zero if it is left out


_EACH_TICK = "each control tick"

TOPICS = {
    topic.name: topic
    for topic in (
        Topic("ready", messages.Signal, "once, before tick 0", "controller", "control"),
        Topic(
            "sensors",
            messages.Sensors,
            _EACH_TICK,
            "plant",
            "control, telemetry",
            ("tick", "setpoint"),
        ),
        Topic("command", messages.Command, _EACH_TICK, "controller", "control", ("tick", "motors")),
        Topic(
            "end",
            messages.Signal,
            "once, after the last tick",
            "plant, controller",
            "control, record",
        ),
        Topic("truth", messages.Truth, _EACH_TICK, "plant", "telemetry"),
        Topic("control", messages.Control, _EACH_TICK, "controller", "telemetry"),
        Topic("timing", messages.Timing, _EACH_TICK, "plant", "telemetry"),
        Topic("info", messages.Info, "twice a second; once in a log", "recorder", "telemetry"),
        Topic("event", messages.Event, "when it happens", "plant", "telemetry"),
        Topic("summary", messages.Summary, "once, at the end", "plant", "telemetry"),
        Topic("rows", messages.Rows, "up to 50 Hz", "plant, controller", "record"),
    )
}

LOGGED = {name: topic for name, topic in TOPICS.items() if "telemetry" in topic.link}
