"""The vehicle that is being fitted: each key's value, and where that value came from."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from rotorloop.analysis.fit.solver import FittedValue, Prior
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.vehicle import VehicleConfig, ideal_torque

THRUST, TORQUE = "rotor.thrust_coefficient", "rotor.torque_coefficient"
RADIUS, MAX_SPEED = "rotor.radius", "motor.max_speed"

Provenance = Literal["given", "measured", "fitted", "assumed"]


class DraftEntry(NamedTuple):
    """One key's value and its provenance."""

    value: Any
    source: Provenance
    note: str = ""


class VehicleDraft:
    """The vehicle that is being fitted.

    Its keys are the dotted keys of a vehicle file, and start with the base vehicle's values.
    """

    def __init__(self, base: str, given: Mapping[str, Any]) -> None:
        self.scenario = load_scenario({"vehicle": {"preset": base}, "mission": {"kind": "none"}})
        self.base = self.scenario.vehicle
        self._held: set[str] = set()
        self.entries = {
            name: DraftEntry(value, "assumed", "the base's")
            for name, value in _flatten(self.base).items()
        }
        # These two coefficients are valid with any radius, so each given key is validated alone.
        trial = {THRUST: 1e-18, TORQUE: 1e9, **given}
        overrides = {f"vehicle.{name}": value for name, value in trial.items()}
        checked = _flatten(load_scenario({"mission": {"kind": "none"}}, overrides).vehicle)
        for name in given:
            if name not in checked:
                raise InputError(f"--set {name}: is not one value of a vehicle; try rotor.blades=3")
            self.entries[name] = DraftEntry(checked[name], "given")

    def __getitem__(self, name: str) -> Any:
        return self.entries[name].value

    def is_known(self, name: str) -> bool:
        """True if the key was given, measured, fitted or held, and so must not change."""
        return self.entries[name].source != "assumed" or name in self._held

    def hold(self, name: str) -> None:
        """Keep a key at its assumed value, because the data was interpreted with that value."""
        self._held.add(name)

    def assume(self, name: str, value: Any, note: str) -> None:
        """Set a key to an assumed value, unless it is known."""
        if not self.is_known(name) and value != self[name]:
            self.entries[name] = DraftEntry(value, "assumed", note)

    def measure(self, name: str, value: Any, note: str) -> None:
        """Set a key to a value that a data file states, unless it is known."""
        if not self.is_known(name):
            self.entries[name] = DraftEntry(value, "measured", note)

    def free_parameters(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        """Return the priors of the parameters that are not known yet.

        A name such as `drag_area.0` means the first element of `drag_area`.
        """
        return {
            name: prior
            for name, prior in priors.items()
            if not self.is_known(_split_index(name)[0])
        }

    def store_estimates(
        self, priors: Mapping[str, Prior], estimates: Mapping[str, FittedValue]
    ) -> None:
        """Store a fit's estimates. A parameter without one is assumed to be its prior's mean."""
        means = {name: prior.mean for name, prior in priors.items()}
        values = self._values_with(
            means | {name: fitted.value for name, fitted in estimates.items()}
        )
        for key in dict.fromkeys(_split_index(name)[0] for name in priors):
            parts = [name for name in priors if _split_index(name)[0] == key]
            if any(name in estimates for name in parts):
                note = ", ".join(
                    _uncertainty_note(priors[name], estimates.get(name)) for name in parts
                )
                self.entries[key] = DraftEntry(values[key], "fitted", note)
            else:
                note = f"the data cannot fix it; {self.entries[key].note}"
                self.entries[key] = DraftEntry(values[key], "assumed", note)
        torque = self._values_with({})[TORQUE]
        self.assume(TORQUE, torque, "the data cannot fix it; the base's figure of merit")
        if torque != self[TORQUE]:
            raise InputError(
                f"{TORQUE} = {self[TORQUE]:g} is below the {torque:.3g} that an ideal rotor of "
                "this radius needs for this thrust; raise it, or leave it out"
            )

    def vehicle(self, changes: Mapping[str, float]) -> VehicleConfig:
        """Return the vehicle with `changes` applied, leaving the draft as it is."""
        return VehicleConfig.model_validate(nest(self._values_with(changes)))

    def _values_with(self, changes: Mapping[str, float]) -> dict[str, Any]:
        """Return every key's value with `changes` applied.

        An unknown torque coefficient follows the base's figure of merit, and any torque coefficient
        is kept just above that of an ideal rotor.
        """
        values = {name: entry.value for name, entry in self.entries.items()}
        for name, value in changes.items():
            key, i = _split_index(name)
            values[key] = value if i is None else (*values[key][:i], value, *values[key][i + 1 :])
        torque_ratio = self.base.rotor.torque_coefficient / ideal_torque(
            self.base.rotor.thrust_coefficient, self.base.rotor.radius
        )
        ideal = ideal_torque(values[THRUST], values[RADIUS])
        known = TORQUE in changes or self.is_known(TORQUE)
        values[TORQUE] = max(values[TORQUE] if known else torque_ratio * ideal, 1.001 * ideal)
        return values


def nest(values: Mapping[str, Any]) -> dict[str, Any]:
    """Turn dotted keys into nested tables. Top-level keys come first, as TOML requires."""
    tables = {name: value for name, value in values.items() if "." not in name}
    for name, value in values.items():
        table, _, key = name.rpartition(".")
        if table:
            tables.setdefault(table, {})[key] = value
    return tables


def _flatten(vehicle: VehicleConfig) -> dict[str, Any]:
    values = vehicle.model_dump(exclude={"preset", "battery"}, exclude_none=True)
    for table in ("rotor", "motor"):
        values |= {f"{table}.{key}": value for key, value in values.pop(table).items()}
    return values


def _split_index(name: str) -> tuple[str, int | None]:
    """Split `drag_area.0` into the key and the index. The index is None for a whole key."""
    key, _, index = name.rpartition(".")
    return (key, int(index)) if index.isdigit() else (name, None)


def _uncertainty_note(prior: Prior, estimate: FittedValue | None) -> str:
    """Describe an estimate's uncertainty, for the note beside its value."""
    if estimate is None:
        return "assumed"
    if estimate.value in (prior.low, prior.high):
        return "at its limit"
    return f"+-{estimate.standard_deviation:.2g}"
