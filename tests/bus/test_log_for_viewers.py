"""A log's schemas, its 3D channels, and `export --mcap`. The `mcap` library reads the files."""

import contextlib
import json
import re
import struct
import warnings
from collections import defaultdict
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap import records
from mcap.exceptions import EndOfFile
from mcap.reader import make_reader
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from support import PROJECT
from typer.testing import CliRunner

import rotorloop
from rotorloop.launch.cli import app

RELEASE = PROJECT / "tests/released/0.1.0"


def export(*arguments):
    with warnings.catch_warnings():
        return CliRunner().invoke(app, ["export", *map(str, arguments)])


def messages_in(log):
    """Return each topic's messages, up to a cut."""
    topics, messages = {}, defaultdict(list)
    with Path(log).open("rb") as file, contextlib.suppress(EndOfFile):
        for record in StreamReader(file).records:
            if isinstance(record, records.Channel):
                topics[record.id] = record.topic
            elif isinstance(record, records.Message):
                messages[topics[record.channel_id]].append(json.loads(record.data))
    return dict(messages)


def schemas_in(log):
    """Return each topic's schema, from the index."""
    with Path(log).open("rb") as file:
        index = make_reader(file).get_summary()
    return {c.topic: json.loads(index.schemas[c.schema_id].data) for c in index.channels.values()}


def assert_fits_its_schemas(log):
    schemas = schemas_in(log)
    assert not re.search(r'"anyOf"|"\$ref"|"type": \[', json.dumps(schemas))
    for topic, messages in messages_in(log).items():
        for message in (messages[0], messages[-1]):
            jsonschema.validate(message, schemas[topic])


def vector(fields, names="xyz"):
    return [fields[name] for name in names]


def test_a_summary_with_nulls_fits_a_plain_schema_that_still_checks_its_types():
    summary = rotorloop.simulate("demo", {"duration": 0.2}, log="a.mcap").summary
    assert_fits_its_schemas("a.mcap")
    assert (summary["failsafe"], summary["mission_rms"]) == (None, None)
    validator = jsonschema.Draft7Validator(schemas_in("a.mcap")["summary"])
    assert validator.is_valid(summary | {"failsafe": "crash", "mission_rms": 0.1})
    for wrong in ({"failsafe": 1}, {"mission_rms": "far"}, {"duration": None}, {"outcome": "x"}):
        assert not validator.is_valid(summary | wrong), wrong


def test_the_3d_channels_show_the_true_vehicle_its_pose_and_both_paths():
    overrides = {"duration": 4.01, "plant.vehicle.arm": 0.4}
    flight = rotorloop.simulate("demo", overrides, log="a.mcap")
    messages = messages_in("a.mcap")

    vehicle, reference = zip(*(m["transforms"] for m in messages["scene/frames"]), strict=True)
    times = [frame["timestamp"]["sec"] + frame["timestamp"]["nsec"] / 1e9 for frame in vehicle]
    np.testing.assert_allclose(times, np.arange(101) / 25)
    assert [vector(f["rotation"], "wxyz") for f in vehicle] == flight.attitude[::20].tolist()
    (paths,) = messages["scene/paths"]
    for frames, path, expected in zip(
        (vehicle, reference), paths["entities"], (flight.position, flight.reference), strict=True
    ):
        origins = [vector(frame["translation"]) for frame in frames]
        np.testing.assert_allclose(origins, expected[::20], atol=1e-4)
        points = [vector(point) for point in path["lines"][0]["points"]]
        np.testing.assert_allclose(points, [*expected[::20], expected[-1]], atol=1e-4)
        assert path["frame_id"] == frames[0]["parent_frame_id"]

    ((body, ball),) = (message["entities"] for message in messages["scene/vehicle"])
    assert body["frame_id"] == vehicle[0]["child_frame_id"]
    assert ball["frame_id"] == reference[0]["child_frame_id"]
    hubs = [vector(rotor["pose"]["position"]) for rotor in body["spheres"]]
    np.testing.assert_allclose(np.linalg.norm(hubs, axis=1), [0.4] * 4, atol=1e-3)


@pytest.mark.slow
def test_a_long_flights_path_is_thinned_evenly_from_start_to_end():
    overrides = {"mission.duration": 200, "controller.rate": 250, "sensors.suite": "state"}
    flight = rotorloop.simulate("demo", overrides, log="a.mcap")
    with Path("a.mcap").open("rb") as file:
        ((_, _, paths),) = make_reader(file).iter_messages(["scene/paths"])
    points = [vector(p) for p in json.loads(paths.data)["entities"][0]["lines"][0]["points"]]
    np.testing.assert_allclose(points, [*flight.position[::20], flight.position[-1]], atol=1e-4)


@pytest.mark.parametrize("name", ["operated.mcap", "cut.mcap"])
def test_the_copy_of_a_released_log_keeps_every_message_and_gains_a_scene(name):
    result = export(RELEASE / name, "--mcap", "copy.mcap")
    assert result.exit_code == 0, result.output
    original, copy = messages_in(RELEASE / name), messages_in("copy.mcap")
    assert {topic: copy[topic] for topic in original} == original
    assert copy.keys() - original.keys() == {"scene/frames", "scene/vehicle", "scene/paths"}
    assert_fits_its_schemas("copy.mcap")
    with warnings.catch_warnings(action="error"):
        loaded = rotorloop.load("copy.mcap")
    assert loaded.position.tolist() == [truth["position"] for truth in original["truth"]]


def end_of_last_attachment(content):
    at, end = 8, None
    while at + 9 <= len(content):
        opcode, length = struct.unpack_from("<BQ", content, at)
        at += 9 + length
        end = at if opcode == 0x09 else end
    return end


def test_a_copy_has_the_messages_that_a_cut_left_only_in_an_attachment():
    rotorloop.simulate("demo", {"duration": 3}, log="a.mcap")
    content = Path("a.mcap").read_bytes()
    Path("cut.mcap").write_bytes(content[: end_of_last_attachment(content)])
    assert "summary" not in messages_in("cut.mcap")
    assert export("cut.mcap", "--mcap", "copy.mcap").exit_code == 0
    assert messages_in("copy.mcap") == messages_in("a.mcap")


def test_a_copy_keeps_a_topic_that_another_program_added():
    with (RELEASE / "operated.mcap").open("rb") as file:
        ((_, _, info),) = make_reader(file).iter_messages(["info"])
    with Path("a.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        writer.add_metadata("rotorloop", {"format": "1"})
        writer.add_message(writer.register_channel("info", "json", 0), 0, info.data, 0)
        schema = writer.register_schema("Image", "ros2msg", b"uint8[] data")
        writer.add_message(writer.register_channel("camera", "cdr", schema), 5, b"\0\1", 7)
        writer.finish()
    assert export("a.mcap", "--mcap", "copy.mcap").exit_code == 0
    with Path("copy.mcap").open("rb") as file:
        ((schema, channel, message),) = make_reader(file).iter_messages(["camera"])
    assert (schema.name, schema.data, channel.message_encoding) == ("Image", b"uint8[] data", "cdr")
    assert (message.data, message.log_time, message.publish_time) == (b"\0\1", 5, 7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.mcap", "--mcap", "a.mcap"], "is the log to be read"),
        (["a.mcap", "--mcap", "link.mcap"], "is the log to be read"),
        (["a.mcap", "--mcap", "notes.txt"], "something other than a log"),
        (["a.mcap", "--mcap", "b", "--csv", "b"], "choose another name"),
        (["a.mcap", "--mcap", "b.mcap", "--csv", "a.mcap"], "would be lost"),
        (["notes.txt", "--mcap", "a.mcap"], "is not a rotorloop log"),
        (["a.mcap"], "--csv FILE, --mcap FILE or both"),
    ],
)
def test_a_refused_export_changes_no_file(arguments, message):
    Path("a.mcap").write_bytes((RELEASE / "operated.mcap").read_bytes())
    Path("link.mcap").hardlink_to("a.mcap")
    Path("notes.txt").write_bytes(b"mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = export(*arguments)
    assert (result.exit_code, message in result.output) == (2, True), result.output
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_copy_of_a_log_that_was_cut_before_its_first_tick_confirms_nothing():
    rotorloop.simulate("demo", {"duration": 4, "sensors.suite": "gnss"}, log="a.mcap")
    Path("cut.mcap").write_bytes(Path("a.mcap").read_bytes()[:20_000])
    assert export("cut.mcap", "--mcap", "copy.mcap").exit_code == 0
    assert "truth" not in messages_in("copy.mcap")
    result = CliRunner().invoke(app, ["replay", "copy.mcap"])
    assert result.exit_code == 2
    assert "holds no tick" in result.output
