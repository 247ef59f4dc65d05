"""Each fault, on a sensor suite that has it, with the outcome and failsafe that it should give."""

FLIES = ("completed", None)
LANDS = ("failsafe", "position-lost")
FALLS = ("crashed", "imu-lost")

CASES = [
    ("state", {"kind": "motor", "motor": 2, "thrust": 0.8}, FLIES),
    ("mocap", {"kind": "motor", "motor": 1}, ("crashed", "crash")),
    ("state", {"kind": "sensor-silent", "sensor": "state"}, FALLS),
    ("state", {"kind": "sensor-stuck", "sensor": "state"}, FALLS),
    ("state", {"kind": "sensor-bias", "sensor": "state", "offset": 0.3}, FLIES),
    ("state", {"kind": "sensor-jump", "sensor": "state", "offset": 0.3}, FLIES),
    ("mocap", {"kind": "sensor-silent", "sensor": "imu"}, FALLS),
    ("mocap", {"kind": "sensor-silent", "sensor": "imu", "duration": 0.03}, FLIES),
    ("gnss", {"kind": "sensor-stuck", "sensor": "imu"}, FALLS),
    ("mocap", {"kind": "sensor-bias", "sensor": "gyro", "offset": 0.1}, FLIES),
    ("gnss", {"kind": "sensor-bias", "sensor": "gyro", "offset": 0.02}, FLIES),
    ("mocap", {"kind": "sensor-bias", "sensor": "accelerometer", "offset": 1}, FLIES),
    ("mocap", {"kind": "sensor-jump", "sensor": "gyro", "offset": 0.3}, FLIES),
    ("mocap", {"kind": "sensor-jump", "sensor": "accelerometer", "offset": 5}, FLIES),
    ("mocap", {"kind": "sensor-silent", "sensor": "mocap"}, LANDS),
    ("mocap", {"kind": "sensor-stuck", "sensor": "mocap"}, LANDS),
    ("mocap", {"kind": "sensor-bias", "sensor": "mocap", "offset": 0.2}, FLIES),
    ("mocap", {"kind": "sensor-jump", "sensor": "mocap", "offset": 1}, FLIES),
    ("gnss", {"kind": "sensor-silent", "sensor": "gnss"}, LANDS),
    ("gnss", {"kind": "sensor-stuck", "sensor": "gnss"}, LANDS),
    ("gnss", {"kind": "sensor-bias", "sensor": "gnss", "offset": 5}, FLIES),
    ("gnss", {"kind": "sensor-jump", "sensor": "gnss", "offset": 10}, FLIES),
    ("gnss", {"kind": "sensor-silent", "sensor": "barometer"}, FLIES),
    ("gnss", {"kind": "sensor-stuck", "sensor": "barometer"}, FLIES),
    ("gnss", {"kind": "sensor-bias", "sensor": "barometer", "offset": 5}, FLIES),
    ("gnss", {"kind": "sensor-jump", "sensor": "barometer", "offset": 5}, FLIES),
    ("gnss", {"kind": "sensor-silent", "sensor": "magnetometer"}, FLIES),
    ("gnss", {"kind": "sensor-stuck", "sensor": "magnetometer"}, FLIES),
    ("gnss", {"kind": "sensor-bias", "sensor": "magnetometer", "offset": 1e-5}, FLIES),
    ("gnss", {"kind": "sensor-jump", "sensor": "magnetometer", "offset": 1e-5}, FLIES),
    ("mocap", {"kind": "command-delay", "delay": 0.01}, FLIES),
    ("mocap", {"kind": "command-drop", "probability": 0.5}, FLIES),
    ("mocap", {"kind": "command-drop"}, ("crashed", "command-timeout")),
    ("mocap", {"kind": "push", "force": [0.2, 0, 0], "moment": [0, 0.001, 0]}, FLIES),
    ("mocap", {"kind": "payload", "mass": 0.008}, FLIES),
    ("mocap", {"kind": "payload", "mass": -0.008}, FLIES),
]
