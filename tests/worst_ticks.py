"""Short flights in which the C core does the most work in one tick."""

_AIRBORNE = {
    "initial.position": [2, 0, 5],
    "mission": {"kind": "circle", "center": [0, 0, 5]},
    "duration": 2.5,
}


def _fault(kind, sensor, **keys):
    return {"kind": f"sensor-{kind}", "sensor": sensor, "at": 0.8} | keys


def _every_tick(*sensors):
    return {f"sensors.{name}.rate": 500 for name in sensors}


_RESETS = [_fault("bias", "gyro", offset=0.1), _fault("bias", "accelerometer", offset=1)]
_COMPASS = [_fault("bias", "magnetometer", offset=[2.1e-5, -2.1e-5, 0], at=0)]
_CASES = {
    "state": ("state", {}),
    "mocap": ("mocap", {}),
    "mocap, late, with resets": ("mocap", {"sensors.mocap.delay": 0.226, "faults": _RESETS}),
    "mocap, in every tick": ("mocap", _every_tick("mocap") | {"sensors.mocap.delay": 0.048}),
    "gnss": ("gnss", {}),
    "gnss, late, with resets": (
        "gnss",
        {"sensors.gnss.delay": 0.87, "sensors.imu.delay": 0.002, "faults": _RESETS},
    ),
    "gnss, all in every tick, with a turned compass": (
        "gnss",
        _every_tick("gnss", "barometer", "magnetometer")
        | {"sensors.gnss.delay": 0.272, "sensors.magnetometer.delay": 0.004, "faults": _COMPASS},
    ),
    "gnss, late, then lost": (
        "gnss",
        {
            "sensors.gnss.delay": 0.272,
            "sensors.magnetometer.delay": 0.004,
            "faults": [_fault("silent", "gnss")],
        },
    ),
    "gnss, late, and back after a gap": (
        "gnss",
        {"sensors.gnss.delay": 0.272, "faults": [_fault("silent", "gnss", duration=0.6)]},
    ),
    "mocap, late, and back after a gap": (
        "mocap",
        {"sensors.mocap.delay": 0.226, "faults": [_fault("silent", "mocap", duration=0.2)]},
    ),
    "mocap, late, and back after a gap, with a battery": (
        "mocap",
        {
            "vehicle": {"mass": 6.5, "battery": {"cells": 6, "capacity": 5}},
            "vehicle.center_of_mass": [0.02, 0.01, 0],
            "vehicle.motor.curvature": 0.3,
            "sensors.mocap.delay": 0.226,
            "faults": [_fault("silent", "mocap", duration=0.2)],
        }
        | _every_tick("battery"),
    ),
    "gnss, with a late barometer": ("gnss", {"sensors.barometer.delay": 0.87}),
}
# The overrides of the `demo` scenario, by name.
WORST_TICKS = {
    name: _AIRBORNE | {"sensors.suite": suite} | keys for name, (suite, keys) in _CASES.items()
}
