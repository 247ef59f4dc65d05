"""Plans a scenario's mission as segments that guidance can follow."""
