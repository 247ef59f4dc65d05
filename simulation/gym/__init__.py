"""The Gymnasium environment `rotorloop/Track-v0`."""
