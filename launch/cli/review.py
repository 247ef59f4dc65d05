"""The commands that show a flight: the ground station and the report."""

import typer

commands = typer.Typer()
