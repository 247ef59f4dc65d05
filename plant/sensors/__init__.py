"""The simulated sensors: sampling, delay, noise and bias.

suite.py lists the devices and samples them, channel.py adds the errors to each measured vector, and
build.py sets both up from a scenario.

To add a sensor, follow the section "Adding a sensor" in docs/architecture.md.
"""
