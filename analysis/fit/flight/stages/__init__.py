"""The stages of a fit to flights, each of which estimates a part of the vehicle."""
