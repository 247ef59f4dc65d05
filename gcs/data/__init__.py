"""A flight's data, prepared for plotting. Nothing here imports Qt."""
