"""`Flight` as a notebook uses it."""

import copy
import pickle
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from support import HANG_TIMEOUT, PROJECT

import rotorloop
from rotorloop.analysis.replay import logged_scenario, replay_plant
from rotorloop.bus.log.flight import log_of
from rotorloop.bus.log.reader import read_log
from rotorloop.bus.topics import LOGGED

RELEASE = PROJECT / "tests/released/0.1.0"


@pytest.fixture(scope="module")
def flight():
    """A flight on `gnss`, with signals at every tick and at every tenth."""
    flight = rotorloop.simulate("demo", {"duration": 1.2, "sensors.suite": "gnss"})
    for tick, t in enumerate(flight.t.tolist()):
        signals = {"t": 2 * t} | ({"rare": [tick, np.inf]} if tick % 10 == 0 else {})
        log_of(flight).write("user", {"t": t, "tick": tick, "signals": signals})
    return flight


@pytest.fixture
def pyplot():
    matplotlib.use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def assert_equal(a, b):
    np.testing.assert_equal(dict(a), dict(b))
    for name in ("name", "clock", "controller", "scenario", "summary", "events", "requests"):
        assert getattr(a, name) == getattr(b, name)


def test_names_and_rows_behave_as_in_a_pandas_table(flight):
    assert "user.rare" in flight
    assert not any(key in flight for key in ("user", "truth.postion", 0, None, [], flight.t))
    assert list(flight) == flight.signals == list(reversed(flight))[::-1]
    assert len(flight) == 601
    assert flight[:0]


def test_any_slice_or_mask_selects_the_same_rows_of_every_signal(flight):
    random = np.random.default_rng(1)
    bounds = [None, *random.integers(-700, 700, 9).tolist()]
    keys = [slice(*random.choice(bounds, 2), random.choice([None, 1, 7, -3])) for _ in range(12)]
    names = ["truth.position", "control.estimate.velocity", "user.rare", "user.t"]
    for key in (*keys, flight.t > 0.5, random.random(len(flight)) < 0.5):
        part = flight[key]
        np.testing.assert_array_equal(part.position, flight.position[key])
        for name in names:
            np.testing.assert_array_equal(part[name], flight[name][key])
            np.testing.assert_array_equal(part[1::2][name], flight[name][key][1::2])
    late = flight[flight.t > 0.1]
    assert late.events == [event for event in flight.events if 0.1 < event["t"] <= 1.2]
    assert repr(late).startswith("<part of Flight demo")


@pytest.mark.parametrize(
    ("use", "error", "message"),
    [
        (lambda f: f[0], TypeError, "name, a slice or a mask"),
        (lambda f: f[None], TypeError, "name, a slice or a mask"),
        (lambda f: f["user.t", "user.rare"], TypeError, "to_pandas"),
        (lambda f: f[0.5:1.0], TypeError, "to select by time"),
        (lambda f: f[::0], ValueError, "step cannot be zero"),
        (lambda f: f[f.position > 0], IndexError, "for 601 ticks"),
        (lambda f: f["rare"], KeyError, r"did you mean user\.rare"),
        (lambda f: f["user.rear"], KeyError, r"did you mean user\.rare"),
        (lambda f: f["truth"], KeyError, r"did you mean truth\.t"),
        (lambda f: f.plot(3), TypeError, "names of signals"),
        (lambda f: f.plot("positon"), KeyError, r"did you mean truth\.position"),
        (lambda f: f.plot(f.signals), rotorloop.InputError, "too many for one figure"),
        (lambda f: f.to_pandas([None]), TypeError, "names of signals"),
        (lambda f: f.save(None), TypeError, "name of a file"),
        (lambda f: f.save("."), rotorloop.InputError, "cannot be written"),
        (lambda f: f.save("a.csv"), rotorloop.InputError, "to_csv"),
        (lambda f: f[1:].save("a.mcap"), rotorloop.InputError, "save the whole flight"),
        (lambda _: rotorloop.Flight("a.mcap"), TypeError, r"rotorloop\.load"),
        (lambda _: rotorloop.load(None), TypeError, "name of a log"),
    ],
)
def test_a_wrong_argument_is_explained(flight, use, error, message):
    with pytest.raises(error, match=message):
        use(flight)
    assert not any(Path().iterdir())


@pytest.mark.parametrize(
    "make", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_is_equal_and_its_arrays_are_still_its_signals(flight, make):
    other = make(flight)
    assert_equal(other, flight)
    assert np.shares_memory(other.position, other["truth.position"])
    assert_equal(make(flight[5:9]), flight[5:9])


def test_pandas_gets_a_column_for_each_number_and_nan_for_a_missing_reading(flight):
    pytest.importorskip("pandas")
    table = flight.to_pandas()
    assert (table.index.name, table.index.tolist()) == ("t", flight.t.tolist())
    assert table["truth.position[2]"].tolist() == flight.position[:, 2].tolist()
    assert table["user.rare[0]"].dropna().tolist() == list(range(0, 601, 10))
    assert table["truth.on_ground"].dtype == bool
    present = flight["sensors.gnss.present"]
    assert 0 < present.sum() < 20
    fixes = flight["sensors.gnss.position"][present, 0]
    assert table["sensors.gnss.position[0]"].dropna().tolist() == fixes.tolist()
    chosen = flight[:3].to_pandas("user", ["t"])
    assert list(chosen) == ["user.t", "user.rare[0]", "user.rare[1]", "truth.t"]


def test_pandas_gets_nan_where_a_topic_ends_early(flight):
    pytest.importorskip("pandas")
    short = copy.deepcopy(flight)
    short.tables["control"] = short.tables["control"][:-2]
    assert short.to_pandas()["control.tick"].isna().tolist() == [False] * 599 + [True] * 2


def test_without_pandas_the_error_names_the_extra(flight, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pip install \"\.\[notebook\]"):
        flight.to_pandas()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_plot_draws_the_signals_with_their_units(flight, pyplot):
    figure = flight.plot("velocity", "user.rare", "truth.on_ground")
    velocity, rare, _ = figure.axes
    assert (velocity.get_ylabel(), velocity.lines[2].get_label()) == ("m/s", "z")
    np.testing.assert_array_equal(
        velocity.lines[2].get_xydata().T, [flight.t, flight.velocity[:, 2]]
    )
    assert rare.lines[0].get_marker() == "."
    assert pyplot.gcf() is figure
    odd = copy.copy(flight)
    odd.name = r"$\frac{$"
    for each in (figure, odd.plot(), flight[:0].plot(), flight[:1].plot()):
        each.savefig("a.png")
    assert [axes.get_title("left") for axes in each.axes[3:]] == ["user.t", "user.rare"]


def test_the_display_gives_the_verdict_and_keeps_text_as_text():
    flight = rotorloop.simulate("demo", {"duration": 0.1, "expect.mission_rms": 1})
    flight.name = flight.controller = "<script>"
    html = flight._repr_html_()
    assert "<script>" not in html
    for text in ("&lt;script&gt;: did not pass", "never began", flight.summary["digest"]):
        assert text in html
    flight.summary = None
    assert "cut short" in flight[:0]._repr_html_()


def test_a_saved_flight_loads_equal_and_loses_no_file(flight):
    assert_equal(rotorloop.load(flight.save("runs/a.mcap")), flight)
    first = Path("runs/a.mcap").read_bytes()
    with pytest.warns(rotorloop.InputWarning, match="a-old.mcap"):
        flight[:].save(Path("runs/a.mcap"))
    assert Path("runs/a-old.mcap").read_bytes() == first
    Path("notes.txt").write_text("mine")
    with pytest.raises(rotorloop.InputError, match="something other than a log"):
        flight.save("notes.txt")
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_saved_flight_replays(flight):
    log = flight.save("a.mcap")
    result = replay_plant(log, logged_scenario(log, {}))
    assert (result.confirmed, result.digest) == (True, flight.summary["digest"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cut short")
@pytest.mark.parametrize("name", ["operated.mcap", "cut.mcap"])
def test_a_released_log_is_saved_with_each_request_ahead_of_its_tick(name):
    flight = rotorloop.load(RELEASE / name)
    assert_equal(rotorloop.load(flight.save("a.mcap")), flight)
    tick = -1
    for topic, message in read_log(Path("a.mcap"), set(LOGGED)):
        tick = message["tick"] if topic == "truth" else tick
        assert topic != "request" or message["tick"] > tick


@pytest.mark.slow
def test_a_notebook_shows_each_plot_once(flight, socket_folder):
    nbclient = pytest.importorskip("nbclient")
    from nbformat.v4 import new_code_cell, new_notebook

    flight.save("a.mcap")
    cells = [
        "import rotorloop; flight = rotorloop.load('a.mcap'); flight",
        "flight.plot()",
        "figure = flight.plot('user')",
        "for name in ('position', 'rotors'): flight.plot(name)",
        "figure",
    ]
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook, timeout=HANG_TIMEOUT, kernel_name="python3").execute()
    shown = [[output.get("data", {}) for output in cell.outputs] for cell in notebook.cells]
    assert [sum("image/png" in data for data in cell) for cell in shown] == [0, 1, 1, 2, 1]
    assert any("user.rare" in data.get("text/html", "") for data in shown[0])
