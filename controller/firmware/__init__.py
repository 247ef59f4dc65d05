"""The flight core in C99, its Cortex-M4 board layer, and the code that builds them."""
