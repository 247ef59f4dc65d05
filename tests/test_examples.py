"""The MPC and the notebook in examples/."""

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from support import HANG_TIMEOUT, PROJECT

import rotorloop

pytestmark = pytest.mark.slow

MPC = {"controller.law_rate": 50, "controller.preview": {"horizon": 1.2, "step": 0.04}}


@pytest.mark.parametrize("preset", ["crazyflie", "hummingbird", "heavy"])
def test_the_mpc_flies_the_demo(preset):
    overrides = MPC | {"vehicle.preset": preset, "expect.mission_rms": 0.05}
    flight = rotorloop.simulate("demo", overrides, controller=PROJECT / "examples/mpc.py")
    assert (flight.summary["outcome"], flight.summary["broken"]) == ("completed", [])


def test_the_mpc_keeps_to_its_bound_on_the_tilt():
    far = {"initial.position": [-4, 0, 2], "mission.position": [0, 0, 2], "duration": 6}
    overrides = MPC | far | {"mission.kind": "hover", "controller.limits.tilt": 0.3}
    flight = rotorloop.simulate("demo", overrides, controller=PROJECT / "examples/mpc.py")
    bound = 9.81 * np.tan(0.3) / np.sqrt(2)
    assert np.nanmax(flight["user.input"][:, 0]) == pytest.approx(bound, rel=0.01)
    assert flight.summary["position_final"] < 0.3


def test_the_notebook_goes_from_a_failing_law_to_a_passing_one():
    notebook = nbformat.read(PROJECT / "examples/tuning.ipynb", as_version=4)
    check = """
assert first.summary["broken"] and not tuned.summary["broken"]
assert trials["passed"].mean() > 0.7
"""
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=round(HANG_TIMEOUT)).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert sum("text/html" in output.get("data", {}) for output in outputs) == 4
    assert rotorloop.load("tuned.mcap").summary["outcome"] == "completed"
