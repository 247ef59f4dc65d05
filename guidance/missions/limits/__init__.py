"""What the vehicle and `controller.limits` allow a path, and what to say if it needs more."""
