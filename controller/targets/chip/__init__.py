"""Controllers on a Cortex-M4: an emulated one, or a board on a serial port."""
