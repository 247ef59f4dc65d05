"""The number of this release. Logs and sweeps record it, and the package is built with it."""

RELEASE = "0.2.0"
