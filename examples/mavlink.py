"""The whole loop over MAVLink, for PX4 or ArduCopter: telemetry in, velocity setpoints out.

python examples/mavlink.py udpin:127.0.0.1:14540 flight.csv        # wander, for fit; NOT shielded
python examples/mavlink.py udpin:127.0.0.1:14540 shielded.csv --table drone.h5 --world room.json

THIS HAS MET NO REAL AUTOPILOT, only a stand-in written from their documentation. Try it in their
simulators first, and keep a pilot on the sticks.

It talks only to the address that it is given, and never arms, takes off or changes mode. Take off
yourself, hover, and switch to Offboard (PX4) or Guided (ArduCopter). Switch back to end it.
Positions are east, north and up from the flight controller's origin.
"""

import argparse
import csv
import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink
from scipy.spatial.transform import Rotation

import fastrack_gym
from fastrack_gym.vehicle.velocity import takes_velocities

HEADER = ["time", "x", "y", "z", "vx", "vy", "vz", "cmd_vx", "cmd_vy", "cmd_vz"]
PERIOD = 0.02  # s between commands, without a table
GRACE = 0.04  # s for which a state may be overdue, before the loop goes on without it
SILENCE = 3.0  # s without a state, after which it gives up
OFFBOARD, GUIDED = 6, 4  # PX4's main mode, and ArduCopter's mode
VELOCITY_AND_YAW = 0b1001_1100_0111  # Ignore the position, the acceleration and the yaw rate.
SWAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])  # North-east-down to east-north-up, and back.


class State(NamedTuple):
    """The estimate, in our axes. `time` is the flight controller's own, in seconds."""

    time: float
    position: Any
    velocity: Any
    quaternion: Any
    yaw: float


Control = Callable[[State], tuple[Any, float] | None]  # A velocity and a yaw, or None when done.


class Link:
    """The first flight controller that is heard at a pymavlink address."""

    def __init__(self, address: str, baud: int) -> None:
        onboard_computer = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        self.port = mavutil.mavlink_connection(address, baud, 245, onboard_computer)
        self.latest: dict[str, Any] = {}
        self.target: tuple[int, int] | None = None
        self.next_heartbeat = 0.0

    def close(self) -> None:
        self.port.close()

    def listen(self, seconds: float) -> bool:
        """Take in all that has come, waiting this long for a position. True if one came."""
        deadline, fresh = time.monotonic() + seconds, False
        if time.monotonic() > self.next_heartbeat:
            kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
            self.port.mav.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE)
            self.next_heartbeat = time.monotonic() + 1
        while True:
            while message := self.port.recv_msg():
                name = message.get_type()
                source = message.get_srcSystem(), message.get_srcComponent()
                if name == "HEARTBEAT" and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID:
                    self.target = self.target or source
                if source == self.target:
                    self.latest[name] = message
                    fresh |= name == "LOCAL_POSITION_NED"
            if fresh or (left := deadline - time.monotonic()) <= 0:
                return fresh
            self.port.select(left)

    def request_telemetry(self, period: float) -> None:
        """Ask for the state in every period, and for the mode ten times a second."""
        for name in ("LOCAL_POSITION_NED", "ATTITUDE", "HEARTBEAT", "EXTENDED_SYS_STATE"):
            interval = 1e6 * (period if name in ("LOCAL_POSITION_NED", "ATTITUDE") else 0.1)
            what = (
                mavlink.MAV_CMD_SET_MESSAGE_INTERVAL,
                0,
                getattr(mavlink, f"MAVLINK_MSG_ID_{name}"),
            )
            self.port.mav.command_long_send(*self.target or (), *what, interval, 0, 0, 0, 0, 0)

    @property
    def is_px4(self) -> bool:
        return bool(self.latest["HEARTBEAT"].autopilot == mavlink.MAV_AUTOPILOT_PX4)

    @property
    def is_ours(self) -> bool:
        """Whether the vehicle is in the air, in the mode that obeys our setpoints."""
        beat, extended = self.latest["HEARTBEAT"], self.latest.get("EXTENDED_SYS_STATE")
        obeys = (
            beat.custom_mode >> 16 & 255 == OFFBOARD if self.is_px4 else beat.custom_mode == GUIDED
        )
        aloft = mavlink.MAV_LANDED_STATE_IN_AIR, mavlink.MAV_LANDED_STATE_UNDEFINED
        flying = extended is None or extended.landed_state in aloft
        return bool(obeys and flying and beat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def state(self) -> State:
        local, angles = self.latest["LOCAL_POSITION_NED"], self.latest["ATTITUDE"]
        yaw = math.pi / 2 - angles.yaw
        attitude = Rotation.from_euler("ZYX", [yaw, -angles.pitch, angles.roll]).as_quat()
        position, velocity = (
            SWAP @ [local.x, local.y, local.z],
            SWAP @ [local.vx, local.vy, local.vz],
        )
        return State(local.time_boot_ms / 1000, position, velocity, attitude, yaw)

    def send(self, velocity: Any, yaw: float) -> None:
        """A velocity in m/s, and a heading in radians from east toward north."""
        head = 0, *(self.target or ()), mavlink.MAV_FRAME_LOCAL_NED, VELOCITY_AND_YAW
        heading = math.remainder(math.pi / 2 - yaw, math.tau)
        fields = 0, 0, 0, *SWAP @ velocity, 0, 0, 0, heading, 0
        self.port.mav.set_position_target_local_ned_send(*head, *fields)


def wander(speed: float, reach: float) -> Callable[[State], Control]:
    """Change velocity often on every axis, turning back `reach` metres from the start."""
    rng, scale = np.random.default_rng(), np.array([1, 1, 0.4])

    def start(first: State) -> Control:
        wanted, sent, then = np.zeros(3), np.array(first.velocity), first.time

        def control(state: State) -> tuple[Any, float]:
            nonlocal wanted, sent, then
            seconds, then = min(state.time - then, 0.1), state.time
            if not seconds > 0:  # There is no new state, so stop.
                return np.zeros(3), first.yaw
            jumps = rng.uniform(-speed, speed, 3) * scale
            wanted = np.where(rng.random(3) < seconds / 1.2, jumps, wanted)
            ahead = (
                state.position + state.velocity * (0.5 + abs(state.velocity) / 4) - first.position
            )
            wanted = np.where(abs(ahead) > reach * scale, -np.sign(ahead) * abs(jumps), wanted)
            sent = sent + np.clip(wanted - sent, -2 * seconds, 2 * seconds)  # At up to 2 m/s².
            return sent, first.yaw

        return control

    return start


def to_goal(pilot: Any, world: Any) -> Callable[[State], Control]:
    """Fly to the world's goal under the shield. Its boxes stand in for what you would sense."""
    scene = world.boxes, world.bounds
    hover = world.start, np.zeros(3), [0, 0, 0, 1]
    pilot.reset(*hover, *scene)  # The first calls compile, so make them before it matters.
    wanted = fastrack_gym.Navigator(pilot, "rrt", world.goal).steer(world.start, *scene)
    pilot.step(*hover, wanted, *scene)

    def start(first: State) -> Control:
        pilot.reset(first.position, first.velocity, first.quaternion, *scene, time=first.time)
        navigator, reason = fastrack_gym.Navigator(pilot, "rrt", world.goal), ""

        def control(state: State) -> tuple[Any, float] | None:
            nonlocal reason
            wanted = navigator.steer(state.position, *scene)
            measured = state.position, state.velocity, state.quaternion
            command = pilot.step(*measured, wanted, *scene, time=state.time)
            if reason != (reason := pilot.reason):
                print(f"NOT guaranteed: {reason}" if reason else "Guaranteed again.")
            if navigator.arrived and np.abs(state.velocity).max() < 0.2:
                print("Arrived.")
                return None
            return command.velocity, command.yaw

        return control

    return start


def wait_for_handover(link: Link, period: float) -> None:
    """Return once telemetry flows and the pilot has handed over."""
    asked = -math.inf
    while True:
        fresh = link.listen(period + GRACE)
        if link.target and time.monotonic() > asked + 1:  # A request may be lost.
            link.request_telemetry(period)
            asked = time.monotonic()
        if fresh and "ATTITUDE" in link.latest:
            if link.is_ours:
                return
            if link.is_px4:  # It enters Offboard only while setpoints already come.
                link.send(np.zeros(3), link.state.yaw)


def fly(link: Link, control: Control, log: Any, period: float, seconds: float) -> None:
    """Answer each state with a command, and log both. It ends by asking for a stop."""
    began, logged, heard, fresh = link.state.time, None, time.monotonic(), True
    try:
        while link.is_ours and (state := link.state).time - began < seconds:
            if (command := control(state)) is None:
                return
            link.send(*command)
            if state.time != logged:
                numbers = state.time, *state.position, *state.velocity, *command[0]
                log.writerow(f"{number:.4f}" for number in numbers)
                logged, heard = state.time, time.monotonic()
            elif time.monotonic() > heard + SILENCE:
                raise SystemExit(f"No new state has come for {SILENCE:g} s. Take over!")
            fresh = link.listen(period + GRACE * fresh)
    finally:
        if link.is_ours:
            link.send(np.zeros(3), link.state.yaw)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("address", help="such as udpin:127.0.0.1:14540, tcp:127.0.0.1:5760 or /dev/ttyUSB0")
    add("log", type=Path, help="a new CSV file, for fastrack fit and fastrack verify")
    add("--baud", type=int, default=921_600, help="of a serial port")
    add("--seconds", type=float, default=120, help="the longest to fly (default: 120)")
    add("--table", help="a velocity table: fly shielded to the goal of --world")
    add("--world", help="a world file, with the walls, the obstacles and the goal")
    add("--body-radius", type=float, help="when shielded, in metres (default: 0.3)")
    add("--speed", type=float, help="when wandering, in m/s (default: 1.5)")
    add("--reach", type=float, help="when wandering: metres of room, and 0.4 of that in z (3)")
    options = parser.parse_args(arguments)
    needless = ("speed", "reach") if options.table else ("world", "body_radius")
    if any(vars(options)[name] is not None for name in needless) or (
        options.table and not options.world
    ):
        parser.error(
            "give --table with --world, to fly shielded; or --speed and --reach, to wander"
        )
    for name in ("seconds", "speed", "reach", "body_radius"):
        if vars(options)[name] is not None and not 0 < vars(options)[name] < math.inf:
            parser.error(f"--{name.replace('_', '-')} must be positive")
    if options.log.exists():
        parser.error(f"{options.log} exists; name a new log")

    period, start = PERIOD, wander(options.speed or 1.5, options.reach or 3)
    if options.table:
        world = fastrack_gym.World.load(options.world)
        everything = float(np.ptp(world.bounds, axis=0).max()) + 10  # All its boxes are known.
        pilot = fastrack_gym.Autopilot(options.table, everything, options.body_radius or 0.3)
        if world.movers or not takes_velocities(pilot.table.game):
            parser.error("this needs a velocity table, and a world in which nothing moves")
        period, start = pilot.period, to_goal(pilot, world)
    with closing(Link(options.address, options.baud)) as link, options.log.open("x", 1) as file:
        log = csv.writer(file, lineterminator="\n")
        log.writerow(HEADER)
        print("Waiting for a hover in Offboard (PX4) or Guided (ArduCopter).")
        wait_for_handover(link, period)
        fly(link, start(link.state), log, period, options.seconds)
    print(f"Stopped, and wrote {options.log}. The vehicle is yours.")


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError, KeyboardInterrupt) as error:
        raise SystemExit(f"Stopped: {str(error) or 'interrupted'}") from None
