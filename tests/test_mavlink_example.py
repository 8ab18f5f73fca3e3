"""`examples/mavlink.py` on loopback, against a stand-in for PX4 or ArduCopter that flies RotorPy.

The stand-in keeps to what the two document: north-east-down, the type mask, the streams that must
be asked for, and the time-outs. It runs in step with the example, so that a busy machine changes
nothing.
"""

import socket
import threading
from contextlib import suppress

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fastrack_gym import World

mavlink = pytest.importorskip("pymavlink.dialects.v20.common")
own_drone = pytest.importorskip("own_drone")
example = pytest.importorskip("mavlink")

TICK = own_drone.PERIOD
HANDOVER = 2.0  # s: when the pilot flips the switch
OURS = {"px4": 6 << 16, "ardupilot": 4}  # Offboard, and Guided.
HOLD = {"px4": 3 << 16, "ardupilot": 5}  # Position, and Loiter.
TIMEOUT = {"px4": 0.5, "ardupilot": 3.0}  # s without a setpoint
TURN = Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / np.sqrt(2))  # Between NED and RotorPy's.


class StandIn(threading.Thread):
    def __init__(self, system, mute=np.inf, taken_back=np.inf):
        super().__init__()
        self.system, self.mute, self.taken_back = system, mute, taken_back
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.address = f"udpout:127.0.0.1:{self.socket.getsockname()[1]}"
        self.mav, self.peer = mavlink.MAVLink(self, 7, 1), None
        self.drone = own_drone.Drone(own_drone.CRAZYFLIE, delay=0.02, yaw=0.6)
        self.time, self.mode, self.done = 0.0, HOLD[system], threading.Event()
        self.streams, self.heard, self.setpoints, self.path = set(), [], [], []
        self.integral, self.heading = np.zeros(3), 0.6

    def write(self, packet):
        if self.peer:
            self.socket.sendto(packet, self.peer)

    def run(self):
        while not self.done.is_set() and self.time < 60:
            if self.peer:
                self.report()
            self.receive(answered=self.mode == OURS[self.system])
            if self.streams:
                self.fly()
        self.socket.settimeout(0.05)
        with suppress(OSError):
            while True:
                self.read()

    def report(self):
        state, px4, stamp = self.drone.state, self.system == "px4", round(1000 * (50 + self.time))
        self.mav.heartbeat_send(2, 12 if px4 else 3, 129, self.mode, 4)
        camera = mavlink.MAVLink(self, 7, 100)  # Another component, which must not be believed.
        camera.heartbeat_send(30, 8, 0, 0, 4)
        camera.attitude_send(stamp, 3, 0, 0, 0, 0, 0)
        if 30 in self.streams:
            body = TURN * Rotation.from_quat(state["q"]) * Rotation.from_rotvec([np.pi, 0, 0])
            self.mav.attitude_send(stamp, *body.as_euler("ZYX")[::-1], 0, 0, 0)
        if 245 in self.streams:
            self.mav.extended_sys_state_send(0, 2)
        if 32 in self.streams and self.time < self.mute:
            position, velocity, _ = self.drone.measure()
            self.mav.local_position_ned_send(stamp, *TURN.apply(position), *TURN.apply(velocity))

    def receive(self, answered):
        """Wait for the answer to this tick's state, if one is due."""
        self.socket.settimeout(0.1 if answered else 0.01)
        while not self.done.is_set():
            try:
                if self.read():
                    return
            except TimeoutError:
                if not answered:
                    return

    def read(self):
        packet, self.peer = self.socket.recvfrom(4096)
        (message,) = self.mav.parse_buffer(packet)
        self.heard.append(message)
        if (getattr(message, "target_system", 0), getattr(message, "target_component", 0)) != (
            7,
            1,
        ):
            return False
        if message.get_type() == "COMMAND_LONG" and message.command == 511 and message.param2 > 0:
            self.streams.add(message.param1)
        if message.get_type() != "SET_POSITION_TARGET_LOCAL_NED":
            return False
        ignored = [bool(message.type_mask >> bit & 1) for bit in range(12)]
        velocity_only = ignored[:10] == [True] * 3 + [False] * 3 + [True] * 3 + [False]
        if message.coordinate_frame == 1 and velocity_only:
            heading = self.heading if ignored[10] else np.pi / 2 - message.yaw
            velocity = TURN.apply([message.vx, message.vy, message.vz])
            self.setpoints.append((self.time, velocity, heading))
        return True

    def fly(self):
        last = self.setpoints[-1][0] if self.setpoints else -np.inf
        live = self.time - last < TIMEOUT[self.system]
        # PX4 enters Offboard only after a second of setpoints, and leaves when they stop.
        streamed = self.system != "px4" or (live and self.time - self.setpoints[0][0] > 1)
        ours = HANDOVER <= self.time < self.taken_back and streamed
        self.mode = (OURS if ours else HOLD)[self.system]
        wanted = np.zeros(3)
        if ours and live:
            _, wanted, self.heading = self.setpoints[-1]
        error = wanted - self.drone.state["v"]
        self.integral += TICK * error * [0.5, 0.5, 3]
        force = np.clip(error * [4.3, 4.3, 6] + self.integral, -5, 5) + np.array([0, 0, 9.81])
        lean, _ = Rotation.align_vectors(force, [0, 0, 1])
        attitude = lean * Rotation.from_euler("z", self.heading)
        up = Rotation.from_quat(self.drone.state["q"]).as_matrix()[2, 2]
        self.path.append(self.drone.send(attitude.as_quat(), force[2] / up)[-1])
        self.time += TICK


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the example against a stand-in, and check that it asked for nothing but telemetry."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(example, "GRACE", 1.0)

    def run(vehicle, *arguments):
        vehicle.start()
        try:
            example.main([vehicle.address, "flight.csv", *map(str, arguments)])
        finally:
            vehicle.done.set()
            vehicle.join()
            vehicle.socket.close()
            kinds = {(m.get_type(), getattr(m, "command", 0)) for m in vehicle.heard}
            allowed = ("HEARTBEAT", 0), ("COMMAND_LONG", 511), ("SET_POSITION_TARGET_LOCAL_NED", 0)
            assert kinds <= {*allowed}
        return np.loadtxt("flight.csv", delimiter=",", skiprows=1)

    return run


@pytest.mark.slow
def test_it_wanders_on_px4_and_writes_a_log_that_fits(run, fastrack, monkeypatch):
    seeded = np.random.default_rng(0)
    vehicle = StandIn("px4")
    with monkeypatch.context() as patch:
        patch.setattr(np.random, "default_rng", lambda *_: seeded)
        rows = run(vehicle, "--seconds", 12, "--reach", 2)
    path = np.array(vehicle.path)
    assert len(rows) == pytest.approx(600, abs=2) and not vehicle.setpoints[-1][1].any()
    assert rows[:, 1:4] == pytest.approx(
        path[((rows[:, 0] - 50) / TICK).round().astype(int) - 1], abs=0.011
    )
    assert (np.abs(path - path[0]) < [2.3, 2.3, 1.1]).all()
    assert vehicle.heading == pytest.approx(0.6, abs=0.02)
    code, out, _ = fastrack("fit", "flight.csv")
    assert code == 0 and "Next: fastrack solve" in out
    assert fastrack("verify", "crazyflie-velocity", "flight.csv")[0] == 0


@pytest.mark.slow
def test_it_flies_arducopter_round_a_wall_under_the_shield(run, capsys):
    wall = np.array([[2.0, -1.5, 0], [2.5, 5, 6]])
    World([[-3, -5, 0], [7, 5, 6]], [wall], [0, 0, 3], [4.5, 0.5, 3.5]).save("room.json")
    vehicle = StandIn("ardupilot")
    run(vehicle, "--table", "crazyflie-velocity", "--world", "room.json", "--seconds", 30)
    path, out = np.array(vehicle.path), capsys.readouterr().out
    assert "Arrived" in out and "NOT guaranteed" not in out
    assert path[-1] == pytest.approx([4.5, 0.5, 3.5], abs=0.55)
    assert np.maximum(wall[0] - path, path - wall[1]).max(axis=1).min() > 0.3
    assert vehicle.setpoints[0][0] >= HANDOVER  # One sent sooner would cut a Guided take-off short.


@pytest.mark.parametrize("shielded", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_it_stops_the_vehicle_when_telemetry_ends(run, monkeypatch, capsys, shielded):
    monkeypatch.setattr(example, "SILENCE", np.inf)
    listen = example.Link.listen

    def patient(link, seconds):
        """Give up after three of the vehicle's seconds, however long they take here."""
        fresh = listen(link, seconds if vehicle.time < 4 else 0.005)
        example.SILENCE = 0 if vehicle.time > 7 else np.inf
        return fresh

    monkeypatch.setattr(example.Link, "listen", patient)
    World([[-3, -5, 0], [30, 5, 6]], [], [0, 0, 3], [28, 0, 3]).save("room.json")
    vehicle = StandIn("px4", mute=4)
    with pytest.raises(SystemExit, match="No new state"):
        run(vehicle, *["--table", "crazyflie-velocity", "--world", "room.json"] * shielded)
    speeds = np.abs(np.diff(vehicle.path, axis=0)).max(axis=1) / TICK
    assert speeds[190:200].max() > 0.3 * shielded and speeds[-1] < 0.15
    assert ("stale" in capsys.readouterr().out) == shielded


@pytest.mark.parametrize(
    ("base_mode", "landed_state", "ours"),
    [(129, 2, True), (1, 2, False), (129, 1, False), (129, 3, False)],
)
def test_it_waits_for_an_armed_vehicle_in_the_air(base_mode, landed_state, ours):
    link = object.__new__(example.Link)
    link.latest = {
        "HEARTBEAT": mavlink.MAVLink_heartbeat_message(2, 3, base_mode, 4, 4, 3),
        "EXTENDED_SYS_STATE": mavlink.MAVLink_extended_sys_state_message(0, landed_state),
    }
    assert link.is_ours == ours


def test_it_lets_go_when_the_pilot_takes_over(run):
    vehicle = StandIn("ardupilot", taken_back=2.5)
    assert len(run(vehicle)) == pytest.approx(25, abs=2)
    assert vehicle.setpoints[-1][0] < 2.55


@pytest.mark.parametrize(
    "arguments",
    [
        "new.csv --table crazyflie-velocity",
        "new.csv --world a.json",
        "new.csv --speed 0",
        "old.csv",
    ],
)
def test_mistakes_are_refused_before_it_connects(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(example, "Link")
    (tmp_path / "old.csv").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        example.main(["udpin:127.0.0.1:0", *arguments.split()])
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("old.csv", "mine")]
