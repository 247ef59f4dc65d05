"""A controller that overruns its period gets the newest sample, and loses no reading."""

import pickle
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from node_fakes import FakeClock, FakeRecorder, fast_pack, peer_of, waiting_messages

import rotorloop
from rotorloop.bus.codec import codec, pack
from rotorloop.bus.link import Link
from rotorloop.bus.messages import Control
from rotorloop.bus.node_context import NodeContext
from rotorloop.controller.node import ControllerNode
from rotorloop.controller.targets.choice import start
from rotorloop.kernels.structs import dtype
from rotorloop.simulation.job import prepare

PERIOD = 0.002  # s
GAINS = {name: [7.0] * 3 for name in ("position", "velocity", "attitude", "rate")}
# It keeps what it is given, in a file.
SPY = """
import pickle
class {}:
    def __init__(self, vehicle):
        self.seen = []
    def step(self, readings, setpoint):
        self.seen.append((readings, setpoint))
        return {}
    def __del__(self):
        with open("seen.pickle", "wb") as file:
            pickle.dump(self.seen, file)
"""
C_CORE = """
#include "rotorloop.h"
RL_CONTROLLER(int);
void rl_control(void *self, const rl_vehicle *v, const rl_sensors *s,
                const rl_setpoint *p, rl_command *c) {
    c->motors[0] = s->imu.gyro.x;
    c->motors[1] = s->mocap.age;
    c->motors[2] = p->gains.position.x;
}
"""


class BurstyPlant(FakeClock):
    """Sends the next burst of samples whenever the controller node waits."""

    def __init__(self, socket, bursts, delay):
        super().__init__()
        self.socket = socket
        self.bursts = [[(b"vehicle", {"delay": delay})]]
        self.bursts += [[(b"sensors", sample) for sample in burst] for burst in bursts]
        self.bursts.append([(b"end", {})])
        self.peer, *_ = socket.recv_multipart()

    def select(self, _):
        for topic, message in self.bursts.pop(0):
            # Python decodes every third sample, and compiled code the others.
            form = fast_pack if message.get("tick", 0) % 3 else pack
            self.socket.send_multipart([self.peer, topic, form(message)])


def serve(bursts, controller="python", delay=1, overrides=None):
    job = prepare("demo", overrides, controller)
    recorder = FakeRecorder()
    link = Link(zmq.DEALER, "inproc://control", None, bind=False, queue=0)
    with (
        peer_of(link, zmq.ROUTER, "inproc://control") as socket,
        start(job.controller, job.scenario) as target,
    ):
        link.send("ready", {})
        plant = BurstyPlant(socket, bursts, delay)
        ControllerNode(target, link, recorder, plant.clock).run(NodeContext(), realtime=True)
        sent = [(topic, msgpack.unpackb(body)) for _, topic, body in waiting_messages(socket)]
    commands = {each["tick"]: each["motors"] for topic, each in sent if topic == b"command"}
    return commands, np.frombuffer(recorder.rows["control"], dtype(Control))


def spy(kind):
    Path("spy.py").write_text(SPY.format(kind, "9, [0, 0, 0]" if kind == "Law" else "[0] * 4"))
    return "spy.py"


def seen():
    return pickle.loads(Path("seen.pickle").read_bytes())


def sample(tick, **readings):
    return {"t": tick * PERIOD, "tick": tick, "setpoint": {}} | readings


def imu(rate):
    return {"gyro": [rate, 0, 0], "accelerometer": [0, 0, 10 * rate]}


def logged(overrides):
    flight = rotorloop.simulate("demo", overrides)
    return flight, list(codec("sensors").to_maps(flight.tables["sensors"].tobytes()))


@pytest.mark.parametrize(
    ("delay", "count", "answered"),
    [(1, 1, [0]), (1, 2, [1]), (1, 54, [53]), (3, 3, [0, 1, 2]), (3, 4, [3])],
)
def test_samples_are_skipped_only_once_a_deadline_has_passed(delay, count, answered):
    commands, control = serve([[sample(tick) for tick in range(count)]], delay=delay)
    assert list(commands) == answered
    assert list(control["tick"]) == list(range(count))


@pytest.mark.parametrize(
    "controller", ["python", "native", "Law", pytest.param("cortex-m4", marks=pytest.mark.slow)]
)
def test_the_estimator_misses_no_reading_of_a_skipped_tick(controller):
    overrides = {"duration": 0.6, "sensors.suite": "gnss"}
    flight, samples = logged(overrides)
    bursts = [samples[start : start + 7] for start in range(0, len(samples), 7)]
    name = spy("Law") if controller == "Law" else controller
    commands, control = serve(bursts, name, overrides=overrides)
    assert list(commands) == [burst[-1]["tick"] for burst in bursts]
    for signal in ("position", "velocity", "attitude"):
        expected = flight[f"control.estimate.{signal}"]
        np.testing.assert_allclose(control["estimate"][signal], expected, atol=1e-4)


@pytest.mark.parametrize("cause", ["skipped", "disarmed"])
def test_a_law_gets_the_gains_from_a_tick_at_which_it_did_not_run(cause):
    _, samples = logged({"duration": 1.5})
    samples[-4]["setpoint"]["gains"] = GAINS
    bursts = [[each] for each in samples]
    if cause == "skipped":
        bursts[-4:-1] = [samples[-4:-1]]
    else:
        samples[-4]["setpoint"]["mode"] = samples[-3]["setpoint"]["mode"] = 0
    serve(bursts, spy("Law"))
    before, changed, after = (setpoint.gains for _, setpoint in seen()[-3:])
    assert (before, list(changed.position), after) == (None, GAINS["position"], None)


BURSTS = [
    [sample(0, imu=imu(100))],
    [
        sample(1, imu=imu(1), mocap={"age": 0.01, "position": [1, 1, 1]}),
        sample(2, mocap={"age": 0.01, "position": [2, 2, 2]}, setpoint={"gains": GAINS}),
        sample(3),
        sample(4, imu=imu(5)),  # the mean over three ticks
        sample(5),
    ],
]
MEAN_RATE = (1 * 1 + 3 * 5) / 4


def test_a_python_core_gets_one_merged_sample_and_the_raw_ones():
    serve([*BURSTS, [sample(6)]], spy("Controller"))
    (first, _), (merged, setpoint), (last, last_setpoint) = seen()
    assert (merged.tick, merged.gnss) == (5, None)
    assert merged.imu.gyro == pytest.approx([MEAN_RATE, 0, 0])
    assert merged.imu.accelerometer == pytest.approx([0, 0, 10 * MEAN_RATE])
    assert (merged.imu.age, merged.mocap.age) == pytest.approx((PERIOD, 0.01 + 3 * PERIOD))
    assert (list(merged.mocap.position), list(setpoint.gains.rate)) == ([2, 2, 2], GAINS["rate"])
    raw = [*merged.skipped, merged.unmerged]
    assert [each.imu and each.imu.gyro[0] for each in raw] == [1, None, None, 5, None]
    assert (first.skipped, last.skipped, last.unmerged, last_setpoint.gains) == ([], [], None, None)


def test_a_c_core_gets_the_merged_sample():
    Path("core.c").write_text(C_CORE)
    commands, _ = serve(BURSTS, "core.c")
    assert commands[5] == pytest.approx([MEAN_RATE, 0.01 + 3 * PERIOD, 7, 0])
