"""The vehicle that is being fitted: each key's value, and where that value came from."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from rotorloop.analysis.fit import keys
from rotorloop.analysis.fit.keys import HUBS, IMU_POSITION, MAX_SPEED, RADIUS, THRUST, TORQUE
from rotorloop.analysis.fit.solver import Prior, Solution
from rotorloop.geometry.vector import Vec3
from rotorloop.scenario.errors import InputError
from rotorloop.scenario.load import load_scenario
from rotorloop.scenario.vehicle import VehicleConfig, ideal_torque

__all__ = [
    "FROM_BASE",
    "HUBS",
    "IMU_POSITION",
    "MAX_SPEED",
    "RADIUS",
    "THRUST",
    "TORQUE",
    "DraftEntry",
    "VehicleDraft",
]

Provenance = Literal["given", "measured", "fitted", "assumed"]

FROM_BASE = "the base's"
_REPLACES = {"arm": HUBS, HUBS: "arm"}  # a vehicle has one of the two


class DraftEntry(NamedTuple):
    """One key's value and its provenance."""

    value: Any
    source: Provenance
    note: str = ""


class VehicleDraft:
    """The vehicle that is being fitted.

    Its keys are the dotted keys of a vehicle file, and start with the base vehicle's values. A key
    that the vehicle does not have, such as `arm` beside `rotor_positions`, is None.
    """

    def __init__(self, base: str, given: Mapping[str, Any]) -> None:
        self.scenario = load_scenario({"vehicle": {"preset": base}, "mission": {"kind": "none"}})
        self.base = self.scenario.vehicle
        self._held: set[str] = set()
        values = keys.vehicle_keys(self.base) | keys.sensor_keys(self.base.preset)
        self._entries = {
            name: DraftEntry(value, "assumed", FROM_BASE) for name, value in values.items()
        }
        for name, value in keys.given_keys(given).items():
            self.store(name, DraftEntry(value, "given"))

    def __getitem__(self, name: str) -> Any:
        return self._entries[name].value

    def entry(self, name: str) -> DraftEntry:
        return self._entries[name]

    @property
    def entries(self) -> dict[str, DraftEntry]:
        """The keys for the file and the report: all but those that say nothing."""
        present = self._values_with({})
        return {
            name: entry
            for name, entry in self._entries.items()
            if name in present
            and (entry.source != "assumed" or entry.value != keys.NEUTRAL.get(name))
        }

    @property
    def reach(self) -> float:
        """`arm`, or the largest distance of a hub from the centre of mass, in m."""
        return float(self["arm"] or self.vehicle({}, validate=False).frame.reach)

    def is_known(self, name: str) -> bool:
        """True if the key was given, measured, fitted or held, and so must not change."""
        return self._entries[name].source != "assumed" or name in self._held

    def hold(self, name: str) -> None:
        """Keep a key at its assumed value, because the data was interpreted with that value."""
        self._held.add(name)

    def mark_assumed(self, name: str, reason: str) -> None:
        """Keep a fitted key's value, but call it assumed. `reason` follows "the best fit, but"."""
        entry = self._entries[name]
        if entry.source == "fitted":
            self.store(name, DraftEntry(entry.value, "assumed", f"the best fit, but {reason}"))
            self.hold(name)

    def store(self, name: str, entry: DraftEntry) -> None:
        """Set a key, even if it is known. `arm` and `rotor_positions` replace each other."""
        self._entries[name] = entry._replace(value=_plain(entry.value))
        if name in _REPLACES:
            self._entries[_REPLACES[name]] = DraftEntry(None, "assumed")

    def assume(self, name: str, value: Any, note: str) -> None:
        """Set a key to an assumed value, unless it or the key that it replaces is known."""
        known = self.is_known(name) or self.is_known(_REPLACES.get(name, name))
        if not known and _plain(value) != self[name]:
            self.store(name, DraftEntry(value, "assumed", note))

    def measure(self, name: str, value: Any, note: str) -> None:
        """Set a key to a value that a data file states, unless it is known."""
        if not self.is_known(name):
            self.store(name, DraftEntry(value, "measured", note))

    def free_parameters(self, priors: Mapping[str, Prior]) -> dict[str, Prior]:
        """Return the priors of the parameters that are not known yet.

        A name such as `drag_area.0` means the first element of `drag_area`, and `inertia.0` the
        first of its diagonal.
        """
        return {
            name: prior
            for name, prior in priors.items()
            if not self.is_known(_split_index(name)[0])
        }

    def store_estimates(self, priors: Mapping[str, Prior], solution: Solution) -> None:
        """Store the estimates of `priors`. A parameter without one is assumed to be its mean."""
        found = solution.values
        values = self._values_with({name: found.get(name, p.mean) for name, p in priors.items()})
        for key in dict.fromkeys(_split_index(name)[0] for name in priors):
            parts = [name for name in priors if _split_index(name)[0] == key]
            notes = _describe({name: priors[name] for name in parts}, solution)
            value = values.get(key, found.get(key, self[key]))
            if any(solution.is_fitted(name, priors[name]) for name in parts):
                self.store(key, DraftEntry(value, "fitted", notes))
            elif any(name in found and name not in solution.unsteady for name in parts):
                self.store(key, DraftEntry(value, "assumed", notes))
                self.hold(key)  # at its bound; the other estimates rest on that value
            elif any(name in solution.unsteady for name in parts):
                self.store(key, DraftEntry(value, "assumed", notes))
            elif key != IMU_POSITION:  # None, for the centre of mass, says it best
                note = f"the data cannot fix it; {self._entries[key].note}"
                self.store(key, DraftEntry(value, "assumed", note))
        torque = self._values_with({})[TORQUE]
        self.assume(TORQUE, torque, "the data cannot fix it; the base's figure of merit")
        if torque != self[TORQUE]:
            raise InputError(
                f"{TORQUE} = {self[TORQUE]:g} is below the {torque:.3g} that an ideal rotor of "
                "this radius needs for this thrust; raise it, or leave it out"
            )

    def vehicle(self, changes: Mapping[str, float], validate: bool = True) -> VehicleConfig:
        """Return the vehicle with `changes` applied, leaving the draft as it is.

        Without `validate` the inertia may be one that no body has, as on the way to a fit.
        """
        values = self._values_with(changes)
        table = keys.nest({k: v for k, v in values.items() if not k.startswith("sensors.")})
        if validate:
            return VehicleConfig.model_validate(table)
        vehicle = VehicleConfig.model_validate(table | {"inertia": self.base.inertia})
        return vehicle.model_copy(update={"inertia": values["inertia"]})

    def imu_offset(self, changes: Mapping[str, float]) -> Vec3:
        """Return the vector from the centre of mass to the IMU with `changes` applied, in m."""
        position = self._values_with(changes).get(IMU_POSITION)
        return self.vehicle(changes, validate=False).lever_arm(position)

    def _values_with(self, changes: Mapping[str, float]) -> dict[str, Any]:
        """Return the value of every key that the vehicle has, with `changes` applied.

        An unknown torque coefficient follows the base's figure of merit, and any torque coefficient
        is kept just above that of an ideal rotor.
        """
        values = {name: entry.value for name, entry in self._entries.items()}
        for name, value in changes.items():
            key, i = _split_index(name)
            whole = values[key] or self["center_of_mass"]  # only a sensor's position can be None
            values[key] = value if i is None else _with_element(whole, i, value)
        torque_ratio = self.base.rotor.torque_coefficient / ideal_torque(
            self.base.rotor.thrust_coefficient, self.base.rotor.radius
        )
        ideal = ideal_torque(values[THRUST], values[RADIUS])
        known = TORQUE in changes or self.is_known(TORQUE)
        values[TORQUE] = max(values[TORQUE] if known else torque_ratio * ideal, 1.001 * ideal)
        if not (values["battery.cells"] and values["battery.capacity"]):
            values |= dict.fromkeys(keys.BATTERY_KEYS)
        return {name: value for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    """Turn arrays and lists into the tuples of Python numbers that a vehicle holds."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value


def _with_element(whole: tuple[Any, ...], i: int, value: float) -> tuple[Any, ...]:
    """Replace an element of a vector, or of a matrix's diagonal."""
    element = _with_element(whole[i], i, value) if isinstance(whole[i], tuple) else value
    return (*whole[:i], element, *whole[i + 1 :])


def _split_index(name: str) -> tuple[str, int | None]:
    """Split `drag_area.0` into the key and the index. The index is None for a whole key."""
    key, _, index = name.rpartition(".")
    return (key, int(index)) if index.isdigit() else (name, None)


def _describe(priors: Mapping[str, Prior], solution: Solution) -> str:
    """Describe the uncertainty of a key's elements, for the note beside its value."""
    notes = {name: _uncertainty_note(name, prior, solution) for name, prior in priors.items()}
    doubtful = [
        name
        for name, prior in priors.items()
        if name in solution.unsteady or solution.is_at_bound(name, prior)
    ]
    if not doubtful:
        return ", ".join(notes.values())
    if any(solution.is_fitted(name, prior) for name, prior in priors.items()):
        notes |= {name: f"assumed: {notes[name]}" for name in doubtful}  # the key is "fitted"
    axes = {"0": "x ", "1": "y ", "2": "z "}
    return "; ".join(axes.get(name[-1], "") + note for name, note in notes.items())


def _uncertainty_note(name: str, prior: Prior, solution: Solution) -> str:
    if name in solution.unsteady:
        low, high = solution.unsteady[name]
        origin = "the best fit, but it" if name in solution.estimates else "the fit"
        return f"{origin} ranged from {low:.2g} to {high:.2g} with some data left out"
    if name not in solution.estimates:
        return "assumed"
    if solution.is_at_bound(name, prior):
        return "the fit ended at its limit"
    return f"+-{solution.estimates[name].standard_deviation:.2g}"
