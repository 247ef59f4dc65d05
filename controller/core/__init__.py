"""The flight core: everything that would run on the vehicle's flight computer.

It keeps no absolute time and calls no function beyond sqrt, sin and cos on the control path, so
that it carries over to float32 on a microcontroller.

The argument `p` is always the `Parameters`, and `e` the `Estimator`.
"""
