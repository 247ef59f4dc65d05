"""A vehicle in the making: each key's value, and where that came from."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from rotorloop.analysis.fit.solver import FittedValue, Unknown
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.vehicle import VehicleConfig, ideal_torque

THRUST, TORQUE = "rotor.thrust_coefficient", "rotor.torque_coefficient"
RADIUS, MAX_SPEED = "rotor.radius", "motor.max_speed"

Provenance = Literal["given", "measured", "fitted", "assumed"]


class Entry(NamedTuple):
    value: Any
    source: Provenance
    note: str = ""


class Draft:
    """Keys are those of a vehicle file, dotted. They start as the base vehicle's."""

    def __init__(self, base: str, given: Mapping[str, Any]) -> None:
        self.scenario = load_scenario({"vehicle": {"preset": base}, "mission": {"kind": "none"}})
        self.base = self.scenario.vehicle
        self._held: set[str] = set()
        self.entries = {
            name: Entry(value, "assumed", "the base's")
            for name, value in _flatten(self.base).items()
        }
        # These two coefficients suit any radius, so each given key is checked alone.
        trial = {THRUST: 1e-18, TORQUE: 1e9, **given}
        overrides = {f"vehicle.{name}": value for name, value in trial.items()}
        checked = _flatten(load_scenario({"mission": {"kind": "none"}}, overrides).vehicle)
        for name in given:
            if name not in checked:
                raise InputError(f"--set {name}: is not one value of a vehicle; try rotor.blades=3")
            self.entries[name] = Entry(checked[name], "given")

    def __getitem__(self, name: str) -> Any:
        return self.entries[name].value

    def knows(self, name: str) -> bool:
        return self.entries[name].source != "assumed" or name in self._held

    def hold(self, name: str) -> None:
        """Keep an assumption that the data has been read with."""
        self._held.add(name)

    def assume(self, name: str, value: Any, note: str) -> None:
        if not self.knows(name) and value != self[name]:
            self.entries[name] = Entry(value, "assumed", note)

    def measure(self, name: str, value: Any, note: str) -> None:
        if not self.knows(name):
            self.entries[name] = Entry(value, "measured", note)

    def open_of(self, unknowns: Mapping[str, Unknown]) -> dict[str, Unknown]:
        """Those that are not known yet. `drag_area.0` is the first element of `drag_area`."""
        return {name: it for name, it in unknowns.items() if not self.knows(_element(name)[0])}

    def adopt(self, unknowns: Mapping[str, Unknown], estimates: Mapping[str, FittedValue]) -> None:
        guesses = {name: unknown.guess for name, unknown in unknowns.items()}
        values = self._changed(guesses | {name: it.value for name, it in estimates.items()})
        for key in dict.fromkeys(_element(name)[0] for name in unknowns):
            parts = [name for name in unknowns if _element(name)[0] == key]
            if any(name in estimates for name in parts):
                note = ", ".join(_doubt(unknowns[name], estimates.get(name)) for name in parts)
                self.entries[key] = Entry(values[key], "fitted", note)
            else:
                note = f"the data cannot fix it; {self.entries[key].note}"
                self.entries[key] = Entry(values[key], "assumed", note)
        torque = self._changed({})[TORQUE]
        self.assume(TORQUE, torque, "the data cannot fix it; the base's figure of merit")
        if torque != self[TORQUE]:
            raise InputError(
                f"{TORQUE} = {self[TORQUE]:g} is below the {torque:.3g} that an ideal rotor of "
                "this radius needs for this thrust; raise it, or leave it out"
            )

    def vehicle(self, changes: Mapping[str, float]) -> VehicleConfig:
        return VehicleConfig.model_validate(nest(self._changed(changes)))

    def _changed(self, changes: Mapping[str, float]) -> dict[str, Any]:
        values = {name: entry.value for name, entry in self.entries.items()}
        for name, value in changes.items():
            key, i = _element(name)
            values[key] = value if i is None else (*values[key][:i], value, *values[key][i + 1 :])
        loss = self.base.rotor.torque_coefficient / ideal_torque(
            self.base.rotor.thrust_coefficient, self.base.rotor.radius
        )
        ideal = ideal_torque(values[THRUST], values[RADIUS])
        known = TORQUE in changes or self.knows(TORQUE)
        values[TORQUE] = max(values[TORQUE] if known else loss * ideal, 1.001 * ideal)
        return values


def nest(values: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as tables, after the keys that have no table."""
    tables = {name: value for name, value in values.items() if "." not in name}
    for name, value in values.items():
        table, _, key = name.rpartition(".")
        if table:
            tables.setdefault(table, {})[key] = value
    return tables


def _flatten(vehicle: VehicleConfig) -> dict[str, Any]:
    values = vehicle.model_dump(exclude={"preset"})
    for table in ("rotor", "motor"):
        values |= {f"{table}.{key}": value for key, value in values.pop(table).items()}
    return values


def _element(name: str) -> tuple[str, int | None]:
    key, _, index = name.rpartition(".")
    return (key, int(index)) if index.isdigit() else (name, None)


def _doubt(unknown: Unknown, estimate: FittedValue | None) -> str:
    if estimate is None:
        return "assumed"
    return (
        "at its limit"
        if estimate.value in (unknown.low, unknown.high)
        else f"+-{estimate.sigma:.2g}"
    )
