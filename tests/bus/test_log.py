import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

import rotorloop
from rotorloop import InputError, InputWarning


@pytest.fixture
def flight():
    return rotorloop.simulate("demo", {"duration": 4, "sensors.suite": "gnss"}, log="flight.mcap")


def test_a_log_holds_every_signal_exactly(flight):
    loaded = rotorloop.load("flight.mcap")
    assert loaded.signals == flight.signals
    for name in flight.signals:
        np.testing.assert_array_equal(loaded[name], flight[name], err_msg=name)
    assert (loaded.summary, loaded.events, loaded.scenario) == (
        flight.summary,
        flight.events,
        flight.scenario,
    )


def test_a_log_is_indexed_mcap_whose_json_fits_its_schemas(flight):
    with Path("flight.mcap").open("rb") as file:
        seen = set()
        for schema, channel, message in make_reader(file).iter_messages():
            content = json.loads(message.data)
            if not channel.topic.startswith("scene/"):  # Foxglove's types have no `t`
                assert message.log_time == round(content["t"] * 1e9)
            if channel.topic not in seen:
                assert (channel.message_encoding, schema.encoding) == ("json", "jsonschema")
                no_other_keys = {"additionalProperties": False}
                jsonschema.validate(content, json.loads(schema.data) | no_other_keys)
                seen.add(channel.topic)
    scene = {"scene/frames", "scene/vehicle", "scene/paths"}
    assert seen == {"info", "sensors", "truth", "control", "event", "summary"} | scene


@pytest.mark.parametrize("fraction", [0.4, 0.77])
def test_a_truncated_log_is_read_as_far_as_it_goes(flight, fraction):
    whole = Path("flight.mcap").read_bytes()
    Path("cut.mcap").write_bytes(whole[: int(fraction * len(whole))])
    with pytest.warns(InputWarning, match="cut short"):
        cut = rotorloop.load("cut.mcap")
    assert cut.summary is None
    assert len(cut.t) > 500
    np.testing.assert_array_equal(cut.position, flight.position[: len(cut.t)])


@pytest.mark.parametrize(
    ("metadata", "message"),
    [({}, "is not a rotorloop log"), ({"rotorloop": {"format": "2"}}, "log format 2")],
)
def test_a_foreign_or_newer_log_is_refused(metadata, message):
    with Path("other.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        for name, content in metadata.items():
            writer.add_metadata(name, content)
        writer.add_message(writer.register_channel("truth", "json", 0), 0, b"{}", 0)
        writer.finish()
    with pytest.raises(InputError, match=message):
        rotorloop.load("other.mcap")


@pytest.mark.parametrize("content", [b"", b"t,x,y\n1,2,3\n"])
def test_a_file_that_is_no_log_is_refused(content):
    Path("other.mcap").write_bytes(content)
    with pytest.raises(InputError, match="is not a rotorloop log"):
        rotorloop.load("other.mcap")


def test_an_unknown_signal_suggests_the_nearest(flight):
    with pytest.raises(KeyError, match=r"did you mean truth\.position"):
        flight["truth.postion"]
