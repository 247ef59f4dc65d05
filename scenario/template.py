"""Writes a commented scenario for the user to edit."""

from pathlib import Path

from rotorloop.scenario.errors import InputError


def write_template(name: Path) -> Path:
    """Copy the template to `name`, adding `.toml` if needed. Never overwrites a file."""
    path = name if name.suffix == ".toml" else Path(f"{name}.toml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(Path(__file__).with_suffix(".toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{path}: is already there; choose another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path
