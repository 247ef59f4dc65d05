"""Flies the policy that train.py has written to policy.npy, as a control law.

rotorloop fly --controller examples/policy/law.py --set controller.law_rate=50
"""

import numpy as np
from network import act

from rotorloop.gym import observe, to_rates


class Law:
    def __init__(self, vehicle):
        self.vehicle = vehicle
        self.weights = np.load("policy.npy")
        self.action = np.zeros(4)

    def step(self, state, setpoint):
        self.action = act(self.weights, observe(state, setpoint, self.action))
        return to_rates(self.action, self.vehicle)
