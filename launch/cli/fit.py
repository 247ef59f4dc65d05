"""The commands that fit a vehicle to measurements."""

import typer

commands = typer.Typer()
