"""Reads the logs of PX4, ArduPilot and the Crazyflie, into rotorloop's frames and rotor order."""
