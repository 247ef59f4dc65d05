"""Turns a file of flight data into a `FlightRecord`: even in time, with its bad rows marked."""

from rotorloop.analysis.fit.records.read import read_record
from rotorloop.analysis.fit.records.record import FlightRecord

__all__ = ["FlightRecord", "read_record"]
