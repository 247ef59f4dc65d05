"""What the report, the exports and the saved scenario show of an uneven frame and a battery."""

import csv
from pathlib import Path

import numpy as np
import pytest
from odd_vehicle import AXES, BATTERY, CENTER, FRAME, HUBS, ODD
from scipy.spatial.transform import Rotation

import rotorloop
from rotorloop.bus.log.csv import HEADER, export_csv
from rotorloop.bus.log.scene import vehicle_model
from rotorloop.gcs.data.recording import Recording
from rotorloop.gcs.formatting import summary_rows
from rotorloop.gcs.scenario_file import save_gains, scenario_text
from rotorloop.launch.console import format_summary
from rotorloop.scenario.load import load_scenario

SHORT = {"initial.position": [0, 0, 2], "mission": {"kind": "hover"}, "duration": 0.1}
PACK = {"cells": 6, "capacity": 5}


def resolved(source, overrides=None):
    return load_scenario(source, overrides).model_dump(mode="json")


def test_a_viewers_model_has_each_disc_at_its_hub_and_across_its_axis():
    discs = vehicle_model(resolved({}, FRAME))["entities"][0]["spheres"]
    for disc, hub, axis in zip(discs, HUBS, AXES, strict=True):
        position, turn = (disc["pose"][name] for name in ("position", "orientation"))
        assert list(position.values()) == pytest.approx(np.subtract(hub, CENTER))
        normal = Rotation.from_quat([turn[name] for name in "xyzw"]).apply([0, 0, 1])
        assert normal == pytest.approx(axis / np.linalg.norm(axis))


@pytest.mark.parametrize("overrides", [{}, ODD], ids=["ideal supply", "battery"])
def test_charge_and_energy_are_shown_only_with_a_battery(overrides):
    flight = rotorloop.simulate({}, overrides | SHORT)
    texts = [
        format_summary("a", flight.summary, {}),
        str(summary_rows(Recording.from_flight(flight))),
        flight._repr_html_(),
    ]
    assert ["W h used, 60% left" in text for text in texts] == [bool(overrides)] * 3

    export_csv(flight.save("a.mcap"), Path("a.csv"))
    with Path("a.csv").open() as file:
        header, *rows = csv.reader(file)
    extras = ["voltage", "current", "charge", "energy"] if overrides else []
    assert header == HEADER.split(",") + extras
    assert rows[-1][header.index("mode")].isdigit()
    for name in extras:
        column = [float(row[header.index(name)]) for row in rows]
        assert column == flight[f"truth.battery.{name}"].tolist()


@pytest.mark.parametrize(
    "overrides",
    [
        ODD | {"plant.vehicle.battery.resistance": 0.06, "sensors.mocap.position": [0, 0, 0.1]},
        BATTERY | {"plant.vehicle.battery": False},
        {"plant.vehicle.rotor_positions": HUBS, "plant.vehicle.battery": PACK},
        ODD | {"plant.vehicle.preset": "heavy"},
        {"vehicle.preset": "pack.toml", "vehicle.battery": False},
        BATTERY | {"plant.vehicle.preset": "pack.toml"},
    ],
)
def test_a_saved_scenario_has_the_same_frames_and_batteries(overrides):
    Path("pack.toml").write_text('preset = "heavy"\n[battery]\ncells = 6\ncapacity = 5\n')
    scenario = resolved({}, overrides)
    save_gains(scenario, {}, Path("tuned.toml"))
    Path("whole.toml").write_text(scenario_text(scenario))
    scenario["plant"]["vehicle"].pop("preset")
    for name in ("tuned.toml", "whole.toml"):
        saved = resolved(name)
        saved["plant"]["vehicle"].pop("preset")
        assert saved == scenario
