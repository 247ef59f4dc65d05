"""Measurements of a rotor and its motor on a thrust stand or in a wind tunnel."""
