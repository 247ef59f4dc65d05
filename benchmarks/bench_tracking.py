"""Tracking error: on RotorPy's Crazyflie beside its own controller, and on the thesis's ellipse."""

from typing import Any

import numpy as np
from common import report_result
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy_circle import fly_circle

import rotorloop
from rotorloop.bus.messages import Command, Mode, Sensors, Setpoint, StateReading
from rotorloop.controller.targets.base import PythonCore
from rotorloop.scenario.load import load_scenario

RATE, SETTLED, DURATION = 500, 5.0, 10.0  # Hz, s, s
ROTORPY_ROTOR_ORDER = [2, 0, 3, 1]  # front left, front right, rear right, rear left

# The same model as SE3Control has, so without drag. RotorPy's commands act at once, and its rotors
# have no inertia.
BELIEF = {
    "vehicle.preset": "crazyflie",
    "plant.rotors": "quadratic",
    "vehicle.rotor.thrust_coefficient": quad_params["k_eta"],
    "vehicle.rotor.torque_coefficient": quad_params["k_m"],
    "vehicle.rotor.inertia": 0,
    "vehicle.motor.max_speed": quad_params["rotor_speed_max"],
    "controller.rate": RATE,
    "controller.delay": 0,
    "sensors.noise_scale": 0,
    "world.ground": False,
}


class CoreAdapter:
    """The flight core behind RotorPy's controller interface."""

    def __init__(self) -> None:
        self.core = PythonCore(load_scenario({}, BELIEF))
        self.command = Command()

    def update(self, t: float, state: Any, flat: Any) -> dict[str, Any]:
        reading = StateReading(
            present=True,
            position=tuple(state["x"]),
            velocity=tuple(state["v"]),
            attitude=tuple(np.roll(state["q"], 1)),
            angular_velocity=tuple(state["w"]),
        )
        setpoint = Setpoint(mode=Mode.MISSION, yaw=flat["yaw"])
        setpoint.position = tuple(flat["x"])
        setpoint.velocity = tuple(flat["x_dot"])
        setpoint.acceleration = tuple(flat["x_ddot"])
        setpoint.jerk = tuple(flat["x_dddot"])
        setpoint.snap = tuple(flat["x_ddddot"])
        self.core.step(
            Sensors(t=t, tick=round(t * RATE), state=reading, setpoint=setpoint), self.command
        )
        speeds = quad_params["rotor_speed_max"] * np.array(self.command.motors)[ROTORPY_ROTOR_ORDER]
        unused = {"cmd_q": np.array([0.0, 0, 0, 1]), "cmd_thrust": 0.0, "cmd_moment": np.zeros(3)}
        return {"cmd_motor_speeds": speeds, **unused}  # RotorPy's plots need the unused keys


def se3_with_our_gains() -> SE3Control:
    """Return RotorPy's controller with the flight core's position and velocity feedback.

    It keeps its own attitude gains, which are higher than the flight core's.
    """
    gains = load_scenario({}, BELIEF).controller.gains
    controller = SE3Control(quad_params)
    controller.kp_pos = np.multiply(gains.position, gains.velocity)
    controller.kd_pos = np.add(gains.position, gains.velocity)
    return controller


def circle_error(controller: Any) -> float:
    """Return a controller's RMS error in metres on a circle in RotorPy, once it has settled."""
    flown = fly_circle(controller, RATE, DURATION)
    errors = (flown["state"]["x"] - flown["flat"]["x"])[flown["time"] >= SETTLED]
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))


def ellipse_error(overrides: dict[str, Any]) -> float:
    """Return the RMS error on the ellipse after the first 8 s, in mm."""
    flight = rotorloop.simulate("ellipse-aero", overrides)
    errors = (flight.position - flight.reference)[flight.t >= 8]
    return float(1e3 * np.sqrt(np.mean(np.sum(errors**2, axis=1))))


if __name__ == "__main__":
    noiseless = {"sensors.noise_scale": 0}
    uncompensated = (
        f"{ellipse_error(noiseless | {'controller.compensation': False}):.0f} without compensation"
    )
    report_result(
        "ellipse-aero without noise, mm", ellipse_error(noiseless), at_most=10, detail=uncompensated
    )
    report_result(
        "ellipse-aero on mocap, mm", ellipse_error({"sensors.suite": "mocap"}), at_most=20
    )
    ours = circle_error(CoreAdapter())
    for name, rival, at_most in (
        ("with the same gains", se3_with_our_gains(), 0.5),
        ("with its default gains", SE3Control(quad_params), None),
    ):
        theirs = circle_error(rival)
        report_result(
            f"RMS error in RotorPy / SE3Control's {name}",
            ours / theirs,
            at_most=at_most,
            detail=f"{1e3 * ours:.2f} mm and {1e3 * theirs:.2f} mm",
        )
