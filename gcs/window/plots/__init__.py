"""The tabs of plots."""
