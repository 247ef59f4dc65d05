import csv
import os
import re
import runpy
import shlex
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import HANG_TIMEOUT, PROJECT, launched, summary_of, wait_until

import rotorloop
from rotorloop.analysis.sweep.design import design_sweep
from rotorloop.analysis.sweep.findings import analyse, group_failures
from rotorloop.analysis.sweep.table import wilson_interval

SHORT_FLIGHT = {"duration": 0.3, "initial": {"position": [0, 0, 2]}, "sensors": {"suite": "mocap"}}
RANDOM_INPUTS = {"plant.vehicle.mass*": "uniform(0.8, 1.2)", "world.wind": "disc(5)"}


def inputs_of(vary, count):
    design = design_sweep(SHORT_FLIGHT, vary, {}, "python", 3.0)
    flights = [design.flight(index)[0] for index in range(count)]
    return {name: np.array([flight[name] for flight in flights]) for name in vary}


def digests(folder):
    with (Path(folder) / "flights.csv").open() as file:
        return [(row["flight"], row["digest"]) for row in csv.DictReader(file)]


def test_lists_and_grids_give_every_combination_and_then_begin_again():
    vary = {"controller.delay": [1, 3], "world.wind.y": "grid(0, 4, 3)"}
    table = rotorloop.sweep(SHORT_FLIGHT, vary, flights=8, workers=1)
    assert [(row["controller.delay"], row["world.wind.y"]) for row in table] == [
        *((delay, wind) for delay in (1, 3) for wind in (0, 2, 4)),
        (1, 0),
        (1, 2),
    ]
    assert table["seed"][:6].tolist() == [1] * 6
    assert len(set(table["seed"])) == 3


def test_draws_have_their_distributions_and_do_not_depend_on_each_other():
    vary = {
        "world.gravity": "uniform(9, 10)",
        "plant.vehicle.mass": "normal(4, 0.1)",
        "controller.delay": "uniform(1, 4)",
        "world.wind": "disc(5)",
        "initial.attitude": "attitude()",
    }
    samples = inputs_of(vary, 2000)
    _, x, y, _ = samples["initial.attitude"].T
    for values, distribution in (
        (samples["world.gravity"], stats.uniform(9, 1)),
        (samples["plant.vehicle.mass"], stats.norm(4, 0.1)),
        (np.sum(samples["world.wind"] ** 2, axis=1), stats.uniform(0, 25)),  # even over the area
        (1 - 2 * (x * x + y * y), stats.uniform(-1, 2)),  # Archimedes: even over the sphere
    ):
        assert stats.kstest(values, distribution.cdf).pvalue > 0.01
    assert set(samples["controller.delay"]) == {1, 2, 3, 4}
    assert abs(np.corrcoef(samples["world.gravity"], samples["plant.vehicle.mass"])[0, 1]) < 0.07
    alone = inputs_of({"world.wind": "disc(5)"}, 50)
    np.testing.assert_array_equal(alone["world.wind"], samples["world.wind"][:50])


@pytest.mark.parametrize(
    ("name", "values", "key", "expected"),
    [
        ("plant.vehicle.mass*", [1.5], "plant.vehicle.mass", 1.5 * 4.34),
        ("vehicle.mass", [4.0], "vehicle.mass", 4.0),  # the truth follows the belief
        ("vehicle.preset", ["crazyflie"], "vehicle.preset", "crazyflie"),
        ("world.wind.z", [2], "world.wind", [0, 0, 2]),
        ("sensors.mocap.rate", [50], "sensors.mocap.rate", 50),  # its delay keeps its default
        ("sensors.imu.gyro.bias", [0.1], "sensors.imu.gyro.bias", 0.1),
        ("controller.gains.rate", [9], "controller.gains.rate", 9),
        ("initial.position.z", [3], "initial.position", [0, 0, 3]),
        ("duration", [0.1], "duration", 0.1),
        ("seed", [7], "seed", 7),
    ],
)
def test_a_row_is_the_flight_that_simulate_gives(name, values, key, expected):
    row = rotorloop.sweep(SHORT_FLIGHT, {name: values})[0]
    flight = rotorloop.simulate(SHORT_FLIGHT, {key: expected})
    assert (
        row["digest"]
        == flight.summary["digest"]
        != rotorloop.simulate(SHORT_FLIGHT).summary["digest"]
    )
    assert row["position_rms"] == flight.summary["position_rms"]


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["python", "native", PROJECT / "examples" / "law.c"])
def test_a_rows_command_flies_the_same_flight(controller):
    late = {"faults": [{"kind": "command-delay", "at": 0, "delay": 0.01}]}
    vary = RANDOM_INPUTS | {
        "initial.attitude": "attitude()",
        "faults[1].delay": "uniform(0.001, 0.01)",
    }
    row = rotorloop.sweep(SHORT_FLIGHT, vary, late, flights=4, controller=controller, workers=2)[3]
    _, *arguments = shlex.split(row["command"])
    assert summary_of(*arguments, "--timeout", HANG_TIMEOUT)["digest"] == row["digest"]


def test_crashes_divergence_and_impossible_inputs_are_rows():
    ideal = {"plant.rotors": "ideal", "controller.compensation": False, "sensors.suite": "state"}
    vary = {"initial.velocity.z": [0, -30], "controller.gains.rate": [8, 1e6, -1]}
    table = rotorloop.sweep(SHORT_FLIGHT, vary, ideal, workers=1)
    assert list(table["outcome"][:4]) == ["completed", "aborted", "invalid", "crashed"]
    assert table.pass_rate == 1 / 6
    assert "controller.gains.rate" in table[2]["reason"]
    assert analyse(table).worst[0]["outcome"] in ("crashed", "aborted")


def test_a_users_controller_that_dies_in_one_flight_spoils_only_that_row():
    Path("mine.py").write_text(
        "import os\nclass Law:\n    def __init__(self, vehicle): self.v = vehicle\n"
        "    def step(self, state, setpoint):\n"
        "        if self.v.mass == 4: os.abort()\n"
        "        return self.v.mass * self.v.gravity, [0, 0, 0]\n"
    )
    table = rotorloop.sweep(
        SHORT_FLIGHT, {"vehicle.mass": [3, 4, 5]}, controller="mine.py", workers=2
    )
    assert list(table["outcome"]) == ["completed", "aborted", "completed"]
    assert "SIGABRT" in table[1]["reason"]


@pytest.mark.parametrize(("passed", "count"), [(0, 10), (7, 10), (10, 10), (9990, 10000)])
def test_the_interval_is_wilsons(passed, count):
    expected = stats.binomtest(passed, count).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson_interval(passed, count), expected, atol=1e-7)


@pytest.mark.slow
def test_the_command_line_finds_the_input_that_matters_and_holds_a_required_rate():
    Path("<b>.toml").write_text(
        'description = "<script>alert(1)</script>"\nduration = 0.1\n'
        "initial.position = [0, 0, 2]\nexpect.speed_max = 1\n"
    )
    arguments = ["sweep", "<b>.toml", "--out", "s", "--flights", 200]
    arguments += [
        "--vary",
        "world.wind.x=uniform(0,1)",
        "--vary",
        "initial.velocity.y=uniform(-2,2)",
    ]
    found = summary_of(*arguments, "--require", 0.9, status=1)
    assert found["interval"][0] < 0.5 < found["interval"][1]  # half start faster than 1 m/s
    assert (
        found["influences"]["initial.velocity.y"] > 0.7 > 0.05 > found["influences"]["world.wind.x"]
    )
    page = Path(found["report"]).read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert page.count("data:image/png") == 3


def test_failures_of_one_kind_are_counted_together_with_their_range():
    reasons = [f"speed_max = {value} is above expect.speed_max = 1" for value in (2.5, 10, 1.2)]
    assert list(group_failures(["crashed: hit at -3 m/s.", *reasons]).items()) == [
        ("speed_max = 1.2 to 10 is above expect.speed_max = 1", 3),
        ("crashed: hit at -3 m/s.", 1),
    ]


def test_text_in_the_rows_is_no_formula():
    table = rotorloop.sweep(
        SHORT_FLIGHT, {"description": ["=1+1", "@a\nb", "'c"]}, out="s", workers=1
    )
    with Path("s/flights.csv").open() as file:
        assert [row["description"] for row in csv.DictReader(file)] == ["'=1+1", "'@a b", "''c"]
    assert list(table["description"]) == ["=1+1", "@a b", "'c"]


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_rows_of_one_worker():
    Path("a.toml").write_text("duration = 2\ninitial.position = [0, 0, 2]\n")
    arguments = [
        "sweep",
        "a.toml",
        "--out",
        "s",
        *(f"--vary={k}={v}" for k, v in RANDOM_INPUTS.items()),
    ]
    rows = Path("s/flights.csv")
    with launched(*arguments, "--flights", 1_000_000, "--workers", 3) as sweep:
        wait_until(lambda: rows.exists() and rows.read_text().count("\n") > 20)
        with pytest.raises(rotorloop.InputError, match="already running"):
            rotorloop.sweep("a.toml", RANDOM_INPUTS, out="s")
        sweep.kill()
        sweep.communicate(timeout=HANG_TIMEOUT)  # its workers hold the pipes until they exit too
    with rows.open("a") as file:
        file.write("999,0.93")  # killed in mid-row
    count = rows.read_text().count("\n") + 20
    rotorloop.sweep("a.toml", RANDOM_INPUTS, flights=count, out="s", workers=2)
    rotorloop.sweep("a.toml", RANDOM_INPUTS, flights=count, out="whole", workers=1)
    assert rows.read_text() == Path("whole/flights.csv").read_text()
    with pytest.warns(rotorloop.InputWarning, match="another scenario"):
        rotorloop.sweep("a.toml", RANDOM_INPUTS, {"seed": 2}, flights=1, out="s")
    assert digests("s/old-1") == digests("whole")
    assert len(digests("whole")) == count


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_loses_no_row():
    from distributed import LocalCluster

    Path("path.csv").write_text("x,y,z\n0,0,2\n3,0,2\n")
    Path("a.toml").write_text(
        'initial.position = [0, 0, 2]\nmission = {kind = "file", path = "path.csv"}'
    )
    rotorloop.sweep("a.toml", RANDOM_INPUTS, flights=100, out="here", workers=1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        address, victim = cluster.scheduler_address, cluster.workers[0]
        rotorloop.sweep("a.toml", RANDOM_INPUTS, flights=30, out="there", scheduler=address)
        os.kill(victim.pid, signal.SIGSTOP)  # so that it dies with flights assigned, on any machine
        arguments = ["sweep", "a.toml", "--out", "there", "--flights", 100, "--scheduler", address]
        with launched(*arguments, *(f"--vary={k}={v}" for k, v in RANDOM_INPUTS.items())) as sweep:
            try:
                wait_until(lambda: cluster.scheduler.workers[victim.worker_address].processing)
            finally:
                os.kill(victim.pid, signal.SIGKILL)
            _, stderr = sweep.communicate(timeout=HANG_TIMEOUT)
            assert sweep.returncode == 0, stderr
    assert digests("there") == digests("here")


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"world.wnd.x": [1]}, "wind"),
        ({"world.wind.w": [1]}, "use .x, .y and .z"),
        ({"vehicle.mass": "unifrom(1, 2)"}, "uniform"),
        ({"vehicle.mass": "uniform(2, 1)"}, "nothing between"),
        ({"vehicle.mass": "normal(1)"}, "normal(mean, deviation)"),
        ({"vehicle.mass": "uniform(0, nan)"}, "uniform(low, high)"),
        ({"vehicle.mass": []}, "needs a list"),
        ({"vehicle.mass": [-1, -2]}, "vehicle.mass"),
        ({"world.wind": "disc(1)", "world.wind.x": [1]}, "sets it too"),
        ({"vehicle.preset": ["heavy"], "vehicle.mass*": [1]}, "a sweep for each vehicle"),
        ({"vehicle.preset*": [2]}, "cannot be multiplied"),
        ({"seed": "grid(1, 2, 4000)", "world.gravity": "grid(1, 2, 4000)"}, "at most 10,000,000"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(vary, message):
    with pytest.raises(rotorloop.InputError, match=re.escape(message)):
        rotorloop.sweep(SHORT_FLIGHT, vary, out="s")
    assert not Path("s").exists()


@pytest.mark.slow
def test_the_example_test_passes():
    example = runpy.run_path(str(PROJECT / "examples" / "test_robustness.py"))
    example["test_the_figure_of_eight_holds_with_a_wrong_mass_in_wind"]()


def test_the_tuning_example_finds_gains_that_track_better(capsys):
    example = runpy.run_path(str(PROJECT / "examples" / "tune_gains.py"), run_name="__main__")
    tuned = tomllib.loads(capsys.readouterr().out)["controller"]["gains"]
    before, after = (
        rotorloop.simulate(example["SCENARIO"], {"controller.gains": gains, "seed": 2})
        for gains in (example["START"], tuned)
    )
    assert after.summary["position_rms"] < 0.7 * before.summary["position_rms"]


def test_a_sweep_is_another_one_once_anything_that_it_reads_has_changed():
    files = {
        "mine.py": "from helper import x\nclass Law: ...",
        "helper.py": "import tools.deep\nx = 1",
        "tools/deep.py": "",
        "a.csv": "0,0,2\n1,0,2",
    }
    Path("tools").mkdir()

    def fingerprint(timeout=3.0, **changed):
        for name, text in files.items():
            Path(name).write_text(text + changed.get(Path(name).stem, ""))
        return design_sweep(
            SHORT_FLIGHT, {"mission.path": ["a.csv"]}, {}, "mine.py", timeout
        ).fingerprint

    first = fingerprint()
    Path("unrelated.py").write_text("")
    assert fingerprint() == first
    others = [fingerprint(**{name: "\n"}) for name in ("mine", "helper", "deep", "a")]
    assert len({first, fingerprint(5.0), *others}) == 6


def test_numbers_may_lack_their_zero():
    assert list(inputs_of({"world.wind.x": ".5,1,2."}, 3)["world.wind.x"]) == [0.5, 1, 2]
    assert 0.5 <= inputs_of({"world.wind.x": "uniform(.5, .6)"}, 1)["world.wind.x"] <= 0.6
