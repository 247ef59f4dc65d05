"""Flies the scenario's mission with an autopilot, and says at each tick what is asked of it."""

import math
from collections.abc import Callable, Generator, Iterator

from rotorloop.bus.messages import Mode, Setpoint
from rotorloop.geometry.aerospace import ned, ned_yaw
from rotorloop.geometry.vector import E3, ZERO, Vec3
from rotorloop.guidance.generator import rest_at, stopping_position
from rotorloop.guidance.state import Phase
from rotorloop.plant.physics.rigid_body import own_motion
from rotorloop.plant.stepper import Stepper
from rotorloop.simulation.autopilots.firmware import Firmware, Task
from rotorloop.simulation.autopilots.mavlink import mav
from rotorloop.simulation.autopilots.mission.items import UploadedItem, mission_items
from rotorloop.simulation.autopilots.mission.legs import Legs
from rotorloop.simulation.autopilots.mission.route import Route, read_route
from rotorloop.simulation.autopilots.station import Station, Steps

_TAKE_OFF_HEIGHT = 2.0  # m; rotorloop's guidance takes over there
_ARRIVAL_DISTANCE, _ARRIVAL_SPEED = 1.0, 0.15  # m and m/s, in height
_PROGRESS, _STALL_TIME = 0.1, 60.0  # m that it must get nearer to its goal, in so many s
_PAUSE, _LANDING_PAUSE = 8.0, 3.0  # s; the same, if the flight's duration ends it
_MODE_TIME = 3.0  # s for a heartbeat to show a mode that it has accepted
_STREAM_LEAD = 0.2  # s; PX4 enters its offboard mode only if setpoints already come
_BRAKING_TIME = 1.5  # s; it lands wherever it is, so it should be at rest first
_FORCE = 21196  # with this, MAVLink's command disarms a vehicle in the air too


class Stalled(Exception):
    """The vehicle has made no progress for so long that the flight should end."""


class Pilot:
    """What a person does at a ground station: arm, take off, start the mission and land.

    While `legs` is set, the autopilot chooses its own timing and rotorloop's guidance waits.
    """

    def __init__(self, stepper: Stepper, station: Station, firmware: Firmware) -> None:
        self.route = read_route(firmware.scenario)
        self.origin = firmware.start  # of the autopilot's local frame, in the world
        self.unflown = ""  # what is left of its own mission
        self.has_left = False  # whether it has left what it was asked to do, as in a failsafe
        self._stepper, self._station, self._firmware = stepper, station, firmware
        self._guidance, self._monitor = stepper.guidance, stepper.plant.monitor
        self._items: list[UploadedItem] = []
        self._legs: Legs | None = Legs([firmware.start] * 2)
        self._mode = Mode.DISARMED  # with `_legs`
        self._yaw = self._guidance.generator.angles.position.z
        self._allowed: tuple[int, ...] = ()  # of the autopilot's modes; empty while they change
        self._streams = self._is_done = False
        self._stall = ""  # what to say if the flight ends now
        self._guidance.settling_time = math.inf

    @property
    def follows_guidance(self) -> bool:
        return self._legs is None and not self.has_left

    @property
    def position(self) -> Vec3:
        return own_motion(self._stepper.plant.body)[0]

    def prepare(self) -> Steps:
        """Do what comes before the flight, once the autopilot knows its position."""
        if self.route:
            self._firmware.confirm_home(self._station)
            self._items = mission_items(self.route, self._firmware)
            yield from self._station.upload([item.fields for item in self._items])
        yield from self._firmware.set_mode(self._station, "hold")

    def align(self) -> None:
        """Take the autopilot's present estimate for the start, as rotorloop's own core does."""
        if local := self._station.latest.get("LOCAL_POSITION_NED"):
            self.origin = self._firmware.start - ned((local.x, local.y, local.z))

    def fly(self) -> Steps:
        """Fly the mission. It must be resumed at a steady rate, after each `Station.update`."""
        station = self._station
        steps = self._fly_route(self.route) if self.route else self._fly_guidance()
        try:
            for _ in steps:
                if self._is_in_failsafe():
                    self.has_left, self._streams = True, False
                    self._wait_here(self._mode if self._legs else self._guidance.mode)
                    yield from self._approach(self._ground, "the ground")
                    break
                if self._streams:
                    station.send(self._setpoint_message())
                yield
        except Stalled:
            self._stall += station.recent_warnings()
        self._is_done = True

    def amend(self, setpoint: Setpoint) -> None:
        """Put in `setpoint` what is asked at this tick, if that is not up to guidance."""
        if self._legs:
            setpoint.mode, setpoint.yaw = self._mode, self._yaw
            setpoint.position = self._legs.reference(self.position)
            self._monitor.guidance_finished = self._is_done

    def failures(self) -> Iterator[str]:
        """Yield what the autopilot has not done so far, of what it was asked."""
        if self._stall and not self.has_left:
            yield self._stall
        if not (self.route and self._legs):
            return
        expect = self._firmware.scenario.expect
        bounds = {
            "stray_max": expect.stray_bound,
            "mission_max": expect.mission_max,
            "position_max": expect.position_max,
        }
        bound, key = min((bound, key) for key, bound in bounds.items() if bound is not None)
        passed = self._legs.misses[1 : self._legs.leg + 1 + self._monitor.landed]
        for point, miss in zip(self.route.points, passed, strict=False):
            if bound < miss < math.inf:
                yield f"it missed {point.where} by {miss:.3g} m; expect.{key} allows {bound:g} m"
                return

    def _ground(self) -> Vec3:
        return self.position._replace(z=0.0)

    def _is_in_failsafe(self) -> bool:
        station = self._station
        if not self._allowed or (self._mode == Mode.LAND and self._stepper.plant.ground.touching):
            return False
        return station.mode not in self._allowed or not station.is_armed or station.is_critical

    def _fly_guidance(self) -> Steps:
        """Let it take off, stream guidance's setpoints to it, and let it land."""
        station, firmware, guidance = self._station, self._firmware, self._guidance
        ceiling = firmware.scenario.controller.geofence.ceiling or math.inf
        top = firmware.start._replace(z=min(_TAKE_OFF_HEIGHT, 0.7 * ceiling))
        self.unflown = "the take-off"
        yield from self._arm(Legs([firmware.start, top]))
        yield from firmware.take_off(station, top.z)
        yield from self._expect("take-off")
        yield from self._approach(lambda: top, "the take-off's height", lambda: self._is_at(top.z))

        rest_at(guidance.generator, top, guidance.generator.angles.position)
        self._streams = True
        yield from station.sleep(_STREAM_LEAD)
        yield from self._enter("stream")
        guidance.settling_time = 0.0
        yield
        self._legs, self.unflown = None, ""
        while guidance.phase < Phase.DESCEND:
            yield
        if guidance.phase == Phase.IDLE:  # the command `stop`
            self._streams, self._allowed = False, ()
            yield from station.command(
                "stop its motors", mav.MAV_CMD_COMPONENT_ARM_DISARM, 0, _FORCE
            )
            self._wait_here(Mode.DISARMED)
        else:
            self._wait_here(Mode.LAND)
            yield from station.sleep(_BRAKING_TIME)
            yield from self._enter("land")
            self._streams = False
        yield from self._approach(self._ground, "the ground")

    def _fly_route(self, route: Route) -> Steps:
        """Start the autopilot's own mission, and follow its progress."""
        station, points = self._station, route.points
        legs = Legs([self._firmware.start, *(point.position for point in points)])
        self.unflown = "the take-off"
        yield from station.sleep(route.delay)
        yield from self._arm(legs)
        yield from self._enter("mission")
        while (index := self._current_point()) < len(points) - 1:
            point, self.unflown = points[index], points[index].where
            self._mode = Mode.MISSION if index else Mode.TAKEOFF
            self._expect_heading(point.position - legs.corners[index], point.yaw)
            for _ in self._approach(
                lambda p=point: p.position,  # type: ignore[misc]
                point.where,
                lambda i=index: self._current_point() != i,  # type: ignore[misc]
                point.wait,
            ):
                legs.follow(self.position, index)
                yield
        self._mode, self.unflown = Mode.LAND, ""
        self._allowed += self._firmware.modes["land"]
        for _ in self._approach(self._ground, "the ground"):
            legs.follow(self.position, index)
            yield

    def _current_point(self) -> int:
        current = self._station.latest.get("MISSION_CURRENT")
        return self._items[current.seq].point if current and current.seq < len(self._items) else 0

    def _expect_heading(self, leg: Vec3, yaw: float | None) -> None:
        """Set the heading that counts as asked. With none, an autopilot may face along the leg."""
        if yaw is None and math.hypot(leg.x, leg.y):
            yaw = math.atan2(leg.y, leg.x)
        if yaw is not None:
            heading = self._stepper.plant.compliance.heading
            self._yaw = heading + math.remainder(yaw - heading, math.tau)

    def _arm(self, legs: Legs) -> Steps:
        station = self._station
        yield from station.command("arm", mav.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        yield from station.wait(lambda: station.is_armed, _MODE_TIME)
        self._legs, self._mode = legs, Mode.TAKEOFF

    def _enter(self, task: Task) -> Steps:
        self._allowed = ()
        yield from self._firmware.set_mode(self._station, task)
        yield from self._expect(task)

    def _expect(self, task: Task) -> Steps:
        modes = self._firmware.modes[task]
        yield from self._station.wait(lambda: self._station.mode in modes, _MODE_TIME)
        self._allowed = modes

    def _wait_here(self, mode: int) -> None:
        """Stop guidance. From now on, the reference is the line from the setpoint to the ground."""
        if self._legs is None:
            setpoint, guidance = self._stepper.sensors.setpoint, self._guidance
            guidance.phase, guidance.settling_time = Phase.WAIT, math.inf
            stop = setpoint.position
            if not self.has_left:
                stop = stopping_position(guidance.generator)._replace(z=stop.z)
            rest_at(guidance.generator, stop, setpoint.yaw * E3)
            top = stop._replace(z=max(stop.z, self.position.z))
            self._legs, self._yaw = Legs([top, top._replace(z=0.0)]), setpoint.yaw
        self._mode = Mode(mode)

    def _is_at(self, height: float) -> bool:
        local = self._station.latest["LOCAL_POSITION_NED"]
        near = abs(self.origin.z - local.z - height) < min(_ARRIVAL_DISTANCE, height / 2)
        return bool(near and abs(local.vz) < _ARRIVAL_SPEED)

    def _approach(
        self,
        goal: Callable[[], Vec3],
        name: str,
        is_done: Callable[[], bool] | None = None,
        wait: float = 0.0,
    ) -> Generator[None, None, None]:
        """Wait until `is_done`, or else until it has landed. Raises `Stalled`."""
        station, nearest, since = self._station, math.inf, 0.0
        while not (is_done() if is_done else self._monitor.landed):
            if (distance := math.dist(self.position, goal())) < nearest - _PROGRESS:
                nearest, since = distance, station.t
            idle = station.t - since - wait
            is_landing = self._mode == Mode.LAND and self._monitor.airborne
            is_late = idle > min(_LANDING_PAUSE if is_landing else _PAUSE, _STALL_TIME)
            self._stall = f"it came no nearer to {name} for {idle:.0f} s" if is_late else ""
            if idle > _STALL_TIME:
                raise Stalled
            yield
        self._stall = ""

    def _setpoint_message(self) -> object:
        setpoint = self._stepper.sensors.setpoint
        position, motion = self._guidance.generator.path.position, (*ZERO, *ZERO)
        if self._legs is None:
            position = setpoint.position
            motion = (*ned(setpoint.velocity), *ned(setpoint.acceleration))
        return mav.MAVLink_set_position_target_local_ned_message(
            *(round(1e3 * self._station.t), self._station.system, 1, mav.MAV_FRAME_LOCAL_NED, 0),
            *(*ned(position - self.origin), *motion, ned_yaw(setpoint.yaw), -setpoint.yaw_rate),
        )
