"""Packets that the real programs sent, and MAVLink streams with damage.

They were recorded from PX4 at commit a751e900f511, of December 2024, and from ArduCopter 4.6.2.
"""

import contextlib
import random
import select
import socket

import pytest
from pymavlink.dialects.v10 import common as version_1
from pymavlink.dialects.v20 import common
from standins.flights import X500
from support import HANG_TIMEOUT

from rotorloop.plant.stepper import Stepper
from rotorloop.simulation.autopilots.firmware import Restarted
from rotorloop.simulation.autopilots.kinds import FIRMWARES
from rotorloop.simulation.autopilots.mavlink import LinkClosed, MavlinkChannel
from rotorloop.simulation.autopilots.parameters import ChosenParameters, ParameterLink
from rotorloop.simulation.autopilots.program import claim_instance
from rotorloop.simulation.autopilots.station import Station
from rotorloop.simulation.autopilots.warm_up import version_of
from rotorloop.simulation.job import prepare

# Each heartbeat, with its mode and whether it is armed.
HEARTBEATS = {
    "px4": [
        ("fd09000041030100000000000403020c1d03036b4f", "hold", False),
        ("fd090000f5030100000000000402020c9d04032b97", "take-off", True),
        ("fd0900006e030100000000000600020c910403b373", "offboard", True),
        ("fd09000055030100000000000406020c9d04034997", "land", True),
    ],
    "ardupilot": [
        ("fd090000190101000000000000000203510303beed", "STABILIZE", False),
        ("fd090000c00101000000040000000203d90403dad4", "GUIDED", True),
        ("fd090000770101000000090000000203d90403975d", "LAND", True),
    ],
}
VERSIONS = {
    "px4": "fd3d0000ce0301940000ffe8000000000000514e49444c41544980000e0180000e01ff00030701000000"
    "00000000000000f500e951a7000000f500e951a7000000000000000002da38",
    "ardupilot": "fd4d0000220101940000effb0000000000000000000000000000ff020604000000000000000000"
    "0000000000000031656264346439390000000000000000000000000000000034643132313963376334633534303461"
    "616fb9",
}
PX4_PARAMETERS = (
    "fd190000da030116000020270000610348035359535f4155544f5354415254000000069363"
    "fd190000fa03011600002b5a043e610323024d435f524f4c4c524154455f500000000991bd"
    "fd190000210301160000ffffffff6103320353444c4f475f4d4f4445000000000000066660"
    "fd190000240301160000650000006103950250574d5f4d41494e5f46554e433100000609d9"
)
ARDUPILOT_PARAMETERS = (
    "fd1900002401011600000000803f4c05ffff4652414d455f5459504500000000000002b0ee"
    "fd190000960101160000000004424c05ffff534552564f315f46554e4354494f4e000465ef"
)
PX4_TEXT = (
    "fd340000e20301fd00000641726d65642062792065787465726e616c20636f6d6d616e6409"
    + "00" * 24
    + "019e13"
)
ARDUPILOT_CHUNKS = (
    "fd340000020101fd00000250726541726d3a20426174746572792031206361706163697479206661696c73616665"
    "20637269746963616c203e3d206c6f013972"
    "fd360000030101fd00000277" + "00" * 49 + "010001b706"
)
PX4_CONTROLS = (
    "fd510000d203015d000080a7aa000000000001000000000000003889013f570eed3e5939f43ec976fe3e"
    + "00" * 48
    + "81310d"
)
FIRST_SERVOS = "1a48b00400000000" + "e803" * 16
LATER_SERVOS = "1a48b004538f0000ab0594059505ac05" + "00" * 24


@pytest.fixture
def link():
    """A station, and a function that gives it a datagram written in hexadecimal."""
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    texts = []
    station = Station(texts.append)
    station.channel = MavlinkChannel(ours, 190)

    def deliver(text):
        theirs.send(bytes.fromhex(text))
        station.update(station.t + 0.02)

    with ours, theirs:
        yield station, deliver, texts


@pytest.fixture
def stream():
    """A channel on TCP, its peer, and a function that returns the messages in some more bytes."""
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as theirs,
        server.accept()[0] as ours,
    ):
        theirs.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        channel = MavlinkChannel(ours, 190)

        def deliver(data):
            theirs.sendall(data)
            return receive(channel)

        yield channel, theirs, deliver


def receive(channel):
    poller = select.poll()
    poller.register(channel.socket, select.POLLIN)
    assert poller.poll(1000 * HANG_TIMEOUT)
    return channel.receive()


@contextlib.contextmanager
def listening(kind):
    """Open an instance's ports. Yield it, and a function that runs one of its steps."""
    scenario = prepare({}, X500, kind).scenario
    stepper = Stepper(scenario)
    stepper.sense()
    with contextlib.ExitStack() as resources:
        firmware, _ = claim_instance(FIRMWARES[kind], scenario, resources)
        yield firmware, lambda: firmware.step(stepper.sensors, stepper.plant.body)


def numbered(count, dialect=common):
    """Return packets whose `time_boot_ms` counts from 0. Their floats hold start bytes too."""
    codec = dialect.MAVLink(None, 1, 1)
    values = [-1.7e38, 4e37, 0.1, -0.497, 1.99, 0.0]
    return [codec.local_position_ned_encode(i, *values).pack(codec) for i in range(count)]


def numbers(messages):
    return [message.time_boot_ms for message in messages]


@pytest.mark.parametrize("kind", HEARTBEATS)
def test_heartbeats_give_the_mode_and_the_arming(kind, link):
    station, deliver, _ = link
    for packet, mode, is_armed in HEARTBEATS[kind]:
        deliver(packet)
        assert (FIRMWARES[kind].mode_names[station.mode], station.is_armed) == (mode, is_armed)
        assert not station.is_critical
    assert station.mode in FIRMWARES[kind].modes["land"]


def test_the_heartbeat_of_another_vehicle_is_ignored(link):
    station, deliver, _ = link
    deliver(HEARTBEATS["px4"][0][0] + HEARTBEATS["ardupilot"][1][0])
    assert (station.system, station.is_armed) == (3, False)


@pytest.mark.parametrize(
    ("kind", "version"), [("px4", "1.14.0 (a751e900)"), ("ardupilot", "4.6.2 (1ebd4d99)")]
)
def test_the_version_names_the_release_and_the_commit(kind, version, link):
    station, deliver, _ = link
    deliver(HEARTBEATS[kind][0][0] + VERSIONS[kind])
    assert version_of(station) == version


def test_a_text_in_chunks_is_joined_and_only_warnings_explain_a_failure(link):
    station, deliver, texts = link
    deliver(PX4_TEXT + ARDUPILOT_CHUNKS)
    warning = "PreArm: Battery 1 capacity failsafe critical >= low"
    assert texts == ["Armed by external command", warning]
    assert station.recent_warnings() == f": {warning}"


@pytest.mark.usefixtures("socket_folder")
@pytest.mark.parametrize(
    ("kind", "packets", "values"),
    [
        (
            "px4",
            PX4_PARAMETERS,
            {"SDLOG_MODE": -1, "PWM_MAIN_FUNC1": 101, "MC_ROLLRATE_P": 0.1292502},
        ),
        ("ardupilot", ARDUPILOT_PARAMETERS, {"FRAME_TYPE": 1, "SERVO1_FUNCTION": 33}),
    ],
    ids=["px4", "ardupilot"],
)
def test_integers_are_bytes_from_px4_and_numbers_from_ardupilot(kind, packets, values, link):
    station, deliver, changes = link
    if kind == "ardupilot":  # the answer that closes each batch
        codec = common.MAVLink(None, 1, 1)
        packets += codec.param_value_encode(b"FORMAT_VERSION", 120, 4, 1, 0).pack(codec).hex()
    deliver(HEARTBEATS[kind][0][0])
    with listening(kind) as (firmware, _):
        parameters = ParameterLink(station, firmware, changes.append)
        for _ in parameters.apply(ChosenParameters(values, values, {})):
            deliver(packets)
    assert changes == []
    assert [parameters.is_integer(name) for name in values] == [
        isinstance(value, int) for value in values.values()
    ]


@pytest.mark.usefixtures("socket_folder")
def test_the_controls_of_px4_are_motor_commands():
    with (
        listening("px4") as (firmware, step),
        socket.create_connection(("127.0.0.1", 4560 + firmware.instance)) as px4,
    ):
        firmware.connect()
        px4.sendall(bytes.fromhex(PX4_CONTROLS))
        step()
        assert firmware.motors == pytest.approx([0.506, 0.463, 0.477, 0.497], abs=1e-6)


@pytest.mark.usefixtures("socket_folder")
def test_the_servo_packets_of_ardupilot_are_motor_commands_and_show_a_restart():
    with (
        listening("ardupilot") as (firmware, step),
        socket.socket(type=socket.SOCK_DGRAM) as copter,
    ):
        copter.connect(("127.0.0.1", 9002 + 10 * firmware.instance))
        copter.send(bytes.fromhex(FIRST_SERVOS))
        firmware.connect()
        assert firmware.motors == [0, 0, 0, 0]
        copter.send(bytes.fromhex(LATER_SERVOS))
        step()
        assert firmware.motors == pytest.approx([0.451, 0.428, 0.429, 0.452])
        copter.send(bytes.fromhex(FIRST_SERVOS))
        with pytest.raises(Restarted):
            step()


@pytest.mark.parametrize("dialect", [common, version_1], ids=["version 2", "version 1"])
def test_a_stream_may_be_cut_anywhere(stream, dialect):
    channel, theirs, deliver = stream
    data, generator, received = b"".join(numbered(200, dialect)), random.Random(1), []
    while data:
        size = generator.choice([1, 2, 3, 17, 90])
        received += deliver(data[:size])
        data = data[size:]
    assert (numbers(received), channel.dropped) == (list(range(200)), 0)
    theirs.close()
    with pytest.raises(LinkClosed):
        receive(channel)


def damage(packet, generator):
    at = generator.randrange(1, len(packet) - 2)
    return generator.choice(
        [
            packet[:at],
            packet[at:],
            packet[:at] + bytes([packet[at] ^ 1 << generator.randrange(8)]) + packet[at + 1 :],
            packet[:1] + b"\xff" + packet[2:],
            generator.randbytes(generator.randrange(1, 60)),
            b"\xfd" * at,
        ]
    )


def test_a_whole_packet_behind_a_damaged_one_arrives_at_once(stream):
    """In lockstep no more bytes come until it has been answered."""
    channel, _, deliver = stream
    generator, packets = random.Random(1), numbered(1000)
    lost = [
        i
        for i in range(1, 1000, 2)
        if numbers(deliver(damage(packets[i - 1], generator) + packets[i])) != [i]
    ]
    assert lost == []
    assert channel.dropped == pytest.approx(500, rel=0.1)


def test_a_message_of_a_newer_autopilot_is_skipped_and_not_counted(stream):
    channel, _, deliver = stream
    first, second = numbered(2)
    unknown = first[:7] + (999_999).to_bytes(3, "little") + first[10:]
    assert numbers(deliver(first + unknown + second)) == [0, 1]
    assert channel.dropped == 0
