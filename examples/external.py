"""A whole controller as a program of its own. It needs only pyzmq and msgpack.

rotorloop fly --controller external --bus tcp://127.0.0.1:5550 --set sensors.suite=state
python examples/external.py tcp://127.0.0.1:5550
"""

import math
import sys

import msgpack
import zmq

DISARMED, LAND = 0, 4  # two of the setpoint's modes
DEFAULTS = {"kp": 6.0, "kd": 4.0}  # the scenario and the operator can change these


def control(vehicle, parameters, state, setpoint, voltage):
    """A small-angle PD law that keeps the heading east. Returns four motor commands."""
    if setpoint["mode"] == DISARMED or (
        setpoint["mode"] == LAND and setpoint["position"][2] < -0.3
    ):
        return [0.0] * 4  # disarmed, or landed: the setpoint has sunk through the ground
    ax, ay, az = (
        setpoint["acceleration"][i]
        + parameters["kp"] * (setpoint["position"][i] - state["position"][i])
        + parameters["kd"] * (setpoint["velocity"][i] - state["velocity"][i])
        for i in range(3)
    )
    g, inertia = vehicle["gravity"], vehicle["inertia"]
    _, qx, qy, qz = state["attitude"]
    wx, wy, wz = state["angular_velocity"]
    thrust = vehicle["mass"] * (az + g) / (1 - 2 * (qx * qx + qy * qy))
    rotors = list(zip(vehicle["mixer"], vehicle["rotor_axes"], strict=True))
    # Tilted rotors also push sideways, so the vehicle must lean against that.
    push_x, push_y = (sum(row[0] * axis[i] for row, axis in rotors) for i in (0, 1))
    roll = inertia[0] * (90 * (push_y - ay / g - 2 * qx) - 16 * wx)
    pitch = inertia[4] * (90 * (ax / g - push_x - 2 * qy) - 16 * wy)
    yaw = inertia[8] * (-10 * 2 * qz - 5 * wz)
    forces = [a * thrust + b * roll + c * pitch + d * yaw for a, b, c, d in vehicle["mixer"]]
    return [motor_command(vehicle, force, voltage) for force in forces]


def motor_command(vehicle, force, voltage):
    """Returns the command for one rotor's thrust, by the throttle curve and the voltage."""
    speed = math.sqrt(max(force, 0) / vehicle["thrust_coefficient"]) / vehicle["max_speed"]
    dead_band, curvature = (vehicle["throttle_curve"][key] for key in ("dead_band", "curvature"))
    drive = dead_band + (1 - dead_band) * ((1 - curvature) * speed + curvature * speed**2)
    battery = vehicle["battery"]
    return drive * battery["rated_voltage"] / voltage if battery and voltage else drive


def main(address):
    plant = zmq.Context().socket(zmq.DEALER)
    plant.connect(address)
    plant.send_multipart([b"ready", msgpack.packb({"t": 0.0, "parameters": DEFAULTS})])
    voltage = None  # the last reading, which does not come with every tick
    while True:
        topic, body = plant.recv_multipart()
        message = msgpack.unpackb(body)
        if topic == b"vehicle":
            vehicle, parameters = message, message["parameters"]
        elif topic == b"parameters":
            parameters.update(message["values"])
        elif topic == b"sensors":
            state, setpoint = message["state"], message["setpoint"]
            voltage = message["battery"]["voltage"] if message.get("battery") else voltage
            motors = control(vehicle, parameters, state, setpoint, voltage)
            answer = {"tick": message["tick"], "motors": motors, "mode": setpoint["mode"]}
            answer["signals"] = {"distance": math.dist(state["position"], setpoint["position"])}
            plant.send_multipart([b"command", msgpack.packb(answer)])
        elif topic == b"end":
            return


if __name__ == "__main__":
    main(sys.argv[1])
