"""A sweep's pass rate is true: its flights are independent, current and never lost."""

import csv
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import launched, run, wait_until

import rotorloop

SHORT_FLIGHT = {"duration": 0.1, "initial": {"position": [0, 0, 2]}, "sensors": {"suite": "mocap"}}
SHORT_TOML = "duration = 0.1\ninitial.position = [0, 0, 2]\n"
WIND = {"world.wind": "disc(5)"}
LAW = """
import os, pathlib
class Law:
    def __init__(self, vehicle):
        self.weight = vehicle.mass * vehicle.gravity
        self.factor = float(pathlib.Path(__file__).with_name("factor.txt").read_text())
        {extra}
    def step(self, state, setpoint):
        return self.factor * self.weight, [0, 0, 0]
"""


def sweep(vary=WIND, overrides=None, **options):
    return rotorloop.sweep(SHORT_FLIGHT, vary, overrides, **{"workers": 1} | options)


def sweep_of_law(factor, vary=WIND, extra="", **options):
    """Sweep a law that reads its thrust from a data file. It passes only with a factor near 1."""
    Path("law.py").write_text(LAW.format(extra=extra))
    Path("factor.txt").write_text(str(factor))
    bounds = {"duration": 0.3, "expect.speed_max": 0.5}
    return sweep(vary, bounds, controller="law.py", out="s", **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize("seed", [1, 2])
def test_a_grid_with_a_draw_finds_the_true_pass_rate(seed):
    vary = {"world.wind.x": "grid(0, 1, 100)", "initial.velocity.y": "uniform(0, 10)"}
    table = sweep(vary, {"seed": seed, "duration": 0.01, "expect.speed_max": 5.8})
    assert len(set(table["initial.velocity.y"])) == len(table) == 100
    assert stats.binomtest(int(table["passed"].sum()), 100, 0.58).pvalue > 0.001


def test_no_two_flights_share_their_noise_in_one_sweep_or_across_seeds():
    same_flight = {"description": ["a", "b", "c"], "world.crash_speed": "uniform(2, 3)"}
    tables = [sweep(same_flight, {"seed": seed}, flights=12) for seed in (1, 2)]
    assert len({row["digest"] for table in tables for row in table}) == 24


def test_listed_seeds_are_shared_and_copies_of_a_flight_get_a_warning():
    with pytest.warns(rotorloop.InputWarning, match="after the first 2 are copies"):
        table = sweep({"description": ["a", "b"], "seed": [7]}, flights=4)
    assert set(table["digest"]) == {rotorloop.simulate(SHORT_FLIGHT, {"seed": 7}).summary["digest"]}


@pytest.mark.parametrize("flights", [2, 4, 6], ids=["fewer", "as many", "more"])
def test_a_controller_whose_data_file_has_changed_is_judged_again(flights):
    assert sweep_of_law(1, flights=4).pass_rate == 1
    before = contents("s")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert sweep_of_law(0, flights=flights).pass_rate == 0
    assert "starts again; the earlier results are in s/old-1" in str(caught[0].message)
    assert contents("s/old-1") == before


@pytest.mark.slow
def test_the_only_passing_flight_is_among_those_that_are_checked():
    vary = {"vehicle.mass": [4, 3, *[4] * 28]}
    only_the_light_one = "self.factor *= vehicle.mass == 3"
    assert sweep_of_law(1, vary, only_the_light_one).pass_rate == 1 / 30
    with pytest.warns(rotorloop.InputWarning, match="flight 1 does not repeat"):
        assert not sweep_of_law(0, vary, only_the_light_one, flights=31)["passed"].any()


def test_a_controller_that_is_not_deterministic_is_never_resumed():
    jitter = "self.factor += int.from_bytes(os.urandom(4)) * 1e-12"
    first = sweep_of_law(1, extra=jitter, flights=2)
    with pytest.warns(rotorloop.InputWarning, match="not deterministic"):
        second = sweep_of_law(1, extra=jitter, flights=3)
    assert len({*first["digest"], *second["digest"]}) == 5


def test_extending_keeps_the_rows_and_the_report_unless_it_is_fresh():
    vary = WIND | {"controller.delay": [1, 2]}
    sweep(vary, flights=4, out="s")
    Path("s/report.html").write_text("four flights")
    with pytest.warns(rotorloop.InputWarning, match="report.html is in s/old-1"):
        extended = sweep(vary, flights=7, out="s", workers=2)
    assert contents("s/old-1") == {"report.html": b"four flights"}
    before = contents("s")
    with pytest.warns(rotorloop.InputWarning, match="results are in s/old-2"):
        fresh = sweep(vary, flights=9, out="s", fresh=True)
    assert contents("s/old-2") == before
    assert list(fresh["digest"][:7]) == list(extended["digest"])


@pytest.mark.parametrize("change", ["scenario", "sorted rows", "no definition"])
def test_results_that_cannot_be_extended_move_aside_and_other_files_stay(change):
    sweep(flights=3, out="s")
    if change == "sorted rows":
        header, *rows = Path("s/flights.csv").read_text().splitlines(keepends=True)
        Path("s/flights.csv").write_text("".join([header, *reversed(rows)]))
    if change == "no definition":
        Path("s/sweep.json").write_text("")
    before = contents("s")
    for name in ("notes.txt", "old-1", "sweep.part"):
        Path("s", name).write_text("mine")
    with pytest.warns(rotorloop.InputWarning, match="results are in s/old-2"):
        table = sweep(WIND, {"seed": 2} if change == "scenario" else {}, flights=5, out="s")
    assert list(table["flight"]) == [0, 1, 2, 3, 4]
    assert contents("s/old-2") == before
    assert list(contents("s").values()).count(b"mine") == 3


@pytest.mark.parametrize("name", ["flights.csv", "report.html", "sweep.json"])
def test_a_users_file_with_the_name_of_a_sweeps_is_left_alone(name):
    Path("s").mkdir()
    Path("s", name).write_text("mine")
    with pytest.raises(rotorloop.InputError, match=f"{name}: was not written by a sweep"):
        sweep(flights=1, out="s")
    assert contents("s") == {name: b"mine"}


def test_a_table_opens_a_stored_sweep_and_outlives_its_files():
    flown = sweep(flights=3, out="s")
    tables = [rotorloop.Table(path) for path in ("s", Path("s"), "s/flights.csv")]
    with Path("s/flights.csv").open("a") as file:
        file.write("3,[0.2")
    with pytest.warns(rotorloop.InputWarning, match="cut short"):
        tables.append(rotorloop.Table("s"))
    shutil.rmtree("s")
    for table in tables:
        np.testing.assert_equal(list(table), list(flown))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        (b"", "is not the flights.csv of a sweep"),
        (b"\x89\xff\x00\n", "is not the flights.csv of a sweep"),
        (b"flight,passed\n", "holds no flights"),
        (b"flight,passed\n0,1\n1\n", "line 3: has 1 cells, not 2"),
    ],
)
def test_a_table_says_why_a_file_is_no_sweep(content, message):
    if content is not None:
        Path("flights.csv").write_bytes(content)
    with pytest.raises(rotorloop.InputError, match=message):
        rotorloop.Table(".")


def test_a_figure_with_no_samples_is_an_empty_cell_and_fails_its_bound():
    never_begins = {"duration": 0.2, "expect.mission_rms": 1}  # it is still taking off
    table = rotorloop.sweep("demo", WIND, never_begins, flights=2, out="s", workers=1)
    assert np.isnan(table["mission_rms"]).all()
    assert table.pass_rate == 0
    with Path("s/flights.csv").open() as file:
        assert [row["mission_rms"] for row in csv.DictReader(file)] == ["", ""]


def test_a_row_says_how_far_the_flight_strayed():
    falling = {"duration": 1, "initial.position": [0, 0, 20], "sensors.suite": "state"}
    Path("off.py").write_text(
        "class Controller:\n    def __init__(self, vehicle): ...\n"
        "    def step(self, *_): return [0, 0, 0, 0]\n"
    )
    (row,) = sweep({"vehicle.rotor.drag": [0]}, falling, controller="off.py")
    assert row["stray_max"] == pytest.approx(9.81 / 2, rel=0.1)


def test_each_kind_of_warning_comes_once_with_the_number_of_flights():
    late = {"faults": [{"kind": "command-delay", "at": 5, "delay": 0.01}] * 2}
    with pytest.warns(rotorloop.InputWarning, match="of 3 flights"):
        sweep({"faults[1].at": [0, 6, 7]}, late, out="s")
    with pytest.warns(rotorloop.InputWarning) as caught:  # the stored rows count too
        sweep({"faults[1].at": [0, 6, 7]}, late, out="s", flights=4, workers=2)
    assert [str(warning.message).partition(": the")[0] for warning in caught] == [
        "4 of 4 flights: faults[2] at 5 s never acted",
        "2 of 4 flights: faults[1] at 6 to 7 s never acted",
    ]


@pytest.mark.slow
def test_the_command_copes_with_flights_that_have_no_figures():
    Path("a.toml").write_text(SHORT_TOML + 'faults = [{kind="command-delay", at=5, delay=0.01}]')
    Path("factor.txt").write_text("1")
    Path("law.py").write_text(LAW.format(extra="self.weight = None if vehicle.mass == 4 else 30"))
    arguments = ["sweep", "a.toml", "--controller", "law.py", "--vary", "vehicle.mass=3,4,5,-1"]
    text = run(*arguments, "--out", "s")
    assert not re.search(r"\bnan\b", text.stdout)
    result = run(*arguments, "--out", "s", "--flights", 8, "--fresh", "--json")
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    assert [row["flight"] for row in found["worst"][:4]] == [1, 5, 3, 7]
    assert result.stderr.count("never acted") == 1
    assert "warning: 4 of 8 flights: faults[1]" in result.stderr
    assert "s/old-1" in result.stderr
    page = Path(found["report"]).read_text("utf-8")
    assert "lands when told to" in page
    assert "stray_max ≤ 10" in page


@pytest.mark.slow
def test_a_cluster_without_workers_is_reported_at_the_start_and_later():
    from distributed import LocalCluster

    Path("a.toml").write_text(SHORT_TOML)
    rows, log = Path("s/flights.csv"), Path("stderr")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, **local) as cluster:
        arguments = ["a.toml", "--out", "s", "--flights", 1_000_000]
        arguments += ["--scheduler", cluster.scheduler_address]
        with launched("sweep", *arguments, prefix=["sh", "-c", f'exec "$@" 2>{log}', "sh"]):
            wait_until(lambda: log.exists() and "no workers; 1,000,000 flights" in log.read_text())
            cluster.scale(1)
            wait_until(lambda: rows.read_text().count("\n") > 1)
            cluster.scale(0)
            wait_until(lambda: log.read_text().count("has no workers") > 1)
