"""Topics, messages, sockets, pacing and the flight log."""
