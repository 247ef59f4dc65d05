"""Rewrites the tables of scenario keys and of messages, from the definitions in the source."""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from rotorloop.bus import messages, user_messages
from rotorloop.bus.topics import TOPICS, Topic
from rotorloop.kernels.structs import Struct, dtype
from rotorloop.scenario import battery, model, requests, sensors, timeline, vehicle
from rotorloop.scenario.explain import format_value
from rotorloop.scenario.fields import Section

DOCS = Path(__file__).parent
_BLOCK = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_OWN_TABLES = (vehicle.VehicleConfig, sensors.DeviceConfig)
_EXTRAS = {"vehicle": [user_messages.VehicleExtras], "command": [user_messages.CommandExtras]}


def table(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [header.split(", "), ["---"] * len(header.split(", ")), *rows]
    return "".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines
    )


def keys(section: type[Section], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    for name, field in section.model_fields.items():
        kind = field.annotation
        if isinstance(kind, type) and issubclass(kind, Section):
            if not issubclass(kind, _OWN_TABLES):
                yield from keys(kind, f"{prefix}{name}.")
        elif field.description:
            unset = field.is_required() or field.default in (None, (), "")
            yield (
                f"`{prefix}{name}`",
                "" if unset else f"`{format_value(field.default)}`",
                field.description,
            )


def inline(section: type[Section], skip: tuple[str, ...] = ()) -> str:
    return "<br>".join(
        f"{name}{f' = {default}' if default else ''}: {text}"
        for name, default, text in keys(section)
        if name.strip("`") not in skip
    )


def faults() -> Iterator[tuple[str, str]]:
    for fault in get_args(get_args(timeline.FaultConfig)[0]):
        kinds = get_args(fault.model_fields["kind"].annotation)
        text = inline(fault, ("at",) if fault is timeline.Push else ("at", "duration"))
        yield ", ".join(f"`{kind}`" for kind in kinds), text


def channels() -> Iterator[list[str]]:
    def short(value: Any) -> str:
        values = value if isinstance(value, tuple) else (value,)
        return ", ".join(f"{v:.3g}" for v in dict.fromkeys(values) if v)

    for name, device in sensors.SensorsConfig():
        for part, channel in device if isinstance(device, sensors.DeviceConfig) else ():
            if isinstance(channel, sensors.ChannelConfig):
                unit = type(device).model_fields[part].description
                errors = (
                    short(getattr(channel, key)) for key in sensors.ChannelConfig.model_fields
                )
                timing = [short(device.rate), short(device.delay)]
                yield [f"`{name}.{part}`", unit, *timing, *errors]


def fields(message: type, prefix: str = "") -> Iterator[tuple[str, str, str]]:
    if not issubclass(message, Struct):
        for name, hint in get_type_hints(message, include_extras=True).items():
            optional = name in message.__optional_keys__
            kind = get_type_hints(message)[name]
            notes = getattr(get_args(hint)[0] if optional else hint, "__metadata__", ())
            inside = next((k for k in (kind, *get_args(kind)) if hasattr(k, "__total__")), None)
            form = getattr(get_origin(kind) or kind, "__name__", "")
            form = {"dict": "map", "Literal": "str", "UnionType": "str or nil"}.get(form, form)
            form = f"map of {', '.join(get_type_hints(inside))}" if inside else form
            yield f"`{name}`", form + ", optional" * optional, " ".join(notes)
        return
    for name, field in message.fields.items():
        if field.kind is messages.Command:
            yield f"`{prefix}{name}`", "a `command`", field.description
        elif issubclass(field.kind, Struct):
            optional = "present" in field.kind.fields
            yield f"`{prefix}{name}`", "map" + ", optional" * optional, field.description
            yield from fields(field.kind, f"{prefix}{name}.")
        elif name != "present":
            count = dtype(message)[name].itemsize // 8
            form = f"{count} floats" if count > 1 else field.kind.__name__
            yield f"`{prefix}{name}`", form, field.description


def blocks() -> dict[str, str]:
    def codes(kind: Any) -> str:
        return ", ".join(f"{code.value} {messages.label(kind, code)}" for code in kind)

    def rows(topic: Topic) -> Iterator[tuple[str, str, str]]:
        for kind in (topic.message, *_EXTRAS.get(topic.name, ())):
            yield from fields(kind)

    public = [topic for topic in TOPICS.values() if topic.name != "rows"]
    actions = {name: inline(section) for name, section in requests.ACTIONS.items()}
    actions["fault"] = "a fault's keys, without `at`"
    return {
        "battery": table("key, default, meaning", keys(battery.BatteryConfig, "battery.")),
        "keys": table("key, default, meaning", keys(model.Scenario)),
        "vehicle": table("key, default, meaning", keys(vehicle.VehicleConfig)),
        "faults": table("kind, keys", faults()),
        "commands": table("key, default, meaning", keys(timeline.ScheduledCommand)),
        "channel keys": table("key, meaning", [(k, m) for k, _, m in keys(sensors.ChannelConfig)]),
        "channels": table(
            ", ".join(["channel, unit, rate, delay", *sensors.ChannelConfig.model_fields]),
            channels(),
        ),
        "topics": table(
            "topic, from, links, when",
            [(f"`{t.name}`", t.sender, t.link.replace(", ", " + "), t.rate) for t in public],
        ),
        "actions": table("action, arguments", [(f"`{a}`", text) for a, text in actions.items()]),
        "messages": f"Modes: {codes(messages.Mode)}. Failsafes: {codes(messages.Failsafe)}.\n"
        + "".join(
            f"\n### {topic.name}\n\n{inspect.getdoc(topic.message)}\n\n"
            + table("field, type, meaning", rows(topic))
            for topic in public
        ),
    }


def current() -> dict[Path, str]:
    made = blocks()
    return {
        page: _BLOCK.sub(lambda m: m[1] + made[m[2]] + m[3], page.read_text("utf-8"))
        for page in DOCS.glob("*.md")
    }


if __name__ == "__main__":
    for page, text in current().items():
        page.write_text(text, "utf-8")
