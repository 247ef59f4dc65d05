"""The parameters of a fit that only the moments show: inertia, torque and centre of mass."""

from collections.abc import Mapping, Sequence

import numpy as np

from rotorloop.analysis.fit.draft import FROM_BASE, HUBS, RADIUS, THRUST, TORQUE, VehicleDraft
from rotorloop.analysis.fit.flight.excitation import AXIS_NAMES, Excitation
from rotorloop.analysis.fit.flight.model import FlightModel, Readings
from rotorloop.analysis.fit.flight.sampling import SampledFlight
from rotorloop.analysis.fit.flight.stages.channels import as_keys
from rotorloop.analysis.fit.sizing import GRAVITY
from rotorloop.analysis.fit.solver import Prior, Solution
from rotorloop.geometry.vector import Floats
from rotorloop.scenario.vehicle import ideal_torque

ROTOR_INERTIA, HEIGHT = "rotor.inertia", "center_of_mass.2"
# Yaw shows the torque only over the yaw inertia, which a body's shape ties to the other two.
FLATNESS = "yaw inertia over the sum of the other two"
_USUAL_FLATNESS = 0.9  # it is 1 for a flat body
_MERIT_RANGE = (0.08, 0.95)  # of a rotor's figure of merit
_TRIM = 0.3  # Hz; slower moments are those of the balance
# How far the centre of mass may be from where it is assumed, over the arm: sideways, and in height.
_MAX_SHIFT, _MAX_HEIGHT = 0.35, 0.4


class MomentParameters:
    """The keys that the flights' moments can show, as the parameters of a fit."""

    def __init__(
        self,
        draft: VehicleDraft,
        flights: Sequence[SampledFlight],
        excitation: Excitation,
        in_airflow: bool,
    ) -> None:
        self.draft, self.excitation = draft, excitation
        self.axes = [i for i in range(3) if excitation.shows(i)]
        self._reach = draft.reach
        self.is_height_at_bound = False  # the balance asks for a height beyond its bounds
        # The balance needs no fast log, but it does need the order of the rotors.
        is_ordered = draft.entry(HUBS).source == "given" or {0, 1} <= set(self.axes)
        self.balanced = [
            flight
            for flight in flights
            if flight.has_all_rotors and not excitation.contradiction
            if is_ordered or flight.record.stated.rotor_positions is not None
        ]
        self._inertia = (
            self._inertia_priors() if self.axes and not draft.is_known("inertia") else {}
        )
        self._others = draft.free_parameters(self._yaw_priors() | self._balance_priors())
        fixed = {f"inertia.{i}" for i in (0, 1) if i not in self.axes}
        fixed |= set() if 2 in self.axes else {FLATNESS}
        fixed |= set() if in_airflow else {HEIGHT}  # it is the lever of the drag
        priors = {n: p for n, p in (self._inertia | self._others).items() if n not in fixed}
        self.balance_priors = {n: p for n, p in priors.items() if n.startswith("center_of_mass")}
        self.turn_priors = {n: p for n, p in priors.items() if n not in self.balance_priors}

    def changes(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return the vehicle's keys for these values of the parameters."""
        changes = {name: values[name] for name in self._others if name in values}
        if self._inertia:
            roll, pitch, flatness = (values.get(n, p.mean) for n, p in self._inertia.items())
            changes |= {
                "inertia.0": roll,
                "inertia.1": pitch,
                "inertia.2": flatness * (roll + pitch),
            }
        return changes

    def turns(self, flight: SampledFlight, readings: Readings) -> dict[str, Floats]:
        """Return the errors of the angular acceleration, each axis in its own band."""
        error = readings.angular_acceleration - readings.measured_angular_acceleration
        channels = {}
        for i in self.axes:
            evidence = self.excitation.axes[i]
            if flight in evidence.flights:
                fast = flight.fast_part(error[:, i], evidence.frequency)
                channels[f"{AXIS_NAMES[i]}, {flight.input}"] = fast / (2 * evidence.size)
        return channels

    def balance(self, flight: SampledFlight, model: FlightModel) -> dict[str, Floats]:
        """Return the slow errors of the moments in roll and pitch, over weight times arm."""
        readings, vehicle = model.respond(flight), model.vehicle
        error = readings.angular_acceleration - readings.measured_angular_acceleration
        moment = error @ np.array(vehicle.inertia)[:, :2] / (vehicle.mass * GRAVITY * self._reach)
        slow = moment - flight.fast_part(moment, _TRIM)
        return {AXIS_NAMES[i]: slow[:, i] for i in (0, 1)}

    def store(self, solution: Solution, with_priors: Mapping[str, Prior]) -> None:
        """Store the estimates, together with those of the vehicle keys in `with_priors`."""
        draft = self.draft
        if TORQUE in solution.estimates:
            draft.hold(TORQUE)
        draft.store_estimates({**with_priors, **self._others}, solution)
        if solution.values.get(HEIGHT) or self.is_height_at_bound:
            remark = "z also stands in for the blades' flapping"
            if HEIGHT not in solution.estimates:
                remark = "the z that fits is outside the frame, as when the blades flap"
            entry = draft.entry("center_of_mass")
            draft.store("center_of_mass", entry._replace(note=f"{entry.note}; {remark}"))
        if not self._inertia:
            return
        draft.hold("inertia")
        roll, pitch, yaw = (self.changes(solution.values)[f"inertia.{i}"] for i in range(3))
        keys = {f"inertia.{i}": (f"inertia.{i}", 1.0) for i in (0, 1)}
        keys["inertia.2"] = (FLATNESS, roll + pitch)
        draft.store_estimates(*as_keys(self._inertia, solution, keys))
        yaw = max(yaw, abs(roll - pitch))  # as in every real body
        draft.store("inertia", draft.entry("inertia")._replace(value=np.diag([roll, pitch, yaw])))

    def _inertia_priors(self) -> dict[str, Prior]:
        """Return the priors of the inertia, about the results of the plain regressions."""
        assumed = np.diag(self.draft["inertia"]).tolist()
        gains = {i: self.excitation.axes[i].gain for i in self.axes if i < 2}
        usual_gain = float(np.mean(list(gains.values()) or [1.0]))
        roll, pitch = (assumed[i] / gains.get(i, usual_gain) for i in (0, 1))
        flatness = _USUAL_FLATNESS
        if self.draft.entry("inertia").note == FROM_BASE:
            flatness = float(np.clip(assumed[2] / (assumed[0] + assumed[1]), 0.3, 1.0))
        return {
            "inertia.0": Prior(roll, roll / 2, roll / 10),
            "inertia.1": Prior(pitch, pitch / 2, pitch / 10),
            FLATNESS: Prior(flatness, 0.15, 0.3, 1.0),
        }

    def _yaw_priors(self) -> dict[str, Prior]:
        if 2 not in self.axes:
            return {}
        draft = self.draft
        torque, inertia = draft.vehicle({}, False).rotor.torque_coefficient, draft[ROTOR_INERTIA]
        ideal = ideal_torque(draft[THRUST], draft[RADIUS])
        low, high = min(ideal / _MERIT_RANGE[1], torque), max(ideal / _MERIT_RANGE[0], torque)
        # A rotor and its motor's bell are a few percent of the vehicle's mass at most.
        usual_inertia = 0.002 * draft["mass"] * draft[RADIUS] ** 2
        return {
            TORQUE: Prior(torque, torque, low, high),
            ROTOR_INERTIA: Prior(inertia, max(inertia, usual_inertia)),
        }

    def _balance_priors(self) -> dict[str, Prior]:
        if not self.balanced:
            return {}
        priors, reach = {}, self._reach
        for i, mean in enumerate(self.draft["center_of_mass"]):
            spread, limit = (reach / 2, _MAX_HEIGHT) if i == 2 else (reach / 5, _MAX_SHIFT)
            low, high = mean - limit * reach, mean + limit * reach
            prior = Prior(mean, spread, low, high, tolerance=reach / 50)
            priors[f"center_of_mass.{i}"] = prior
        return priors
