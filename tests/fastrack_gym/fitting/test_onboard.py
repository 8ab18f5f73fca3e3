"""PX4's and ArduPilot's own logs: real ones, and ones written here under old and new names."""

import re
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import shields
from fastrack_gym.fitting import attitude_model, velocity_model
from fastrack_gym.fitting.fit import read_flights
from fastrack_gym.fitting.readers import read_log
from fastrack_gym.fitting.samples import Samples

pytest.importorskip("pyulog")
pytest.importorskip("pymavlink")
BOOT = 100  # s on the flight controller's clock when a log starts


def ned(vectors):
    east, north, up = vectors.T
    return north, east, -up


def named(names, columns):
    return dict(zip(names.split(), columns, strict=True))


def euler(quaternions):
    """Yaw, pitch and roll in radians, of forward-right-down in north-east-down."""
    yaw, pitch, roll = Rotation.from_quat(quaternions).as_euler("ZYX").T
    return np.pi / 2 - yaw, -pitch, roll


def in_time_order(messages):
    """(kind, time, values) from {name: (times, {field: column})}."""
    rows = [
        (kind, time, values)
        for kind, (times, fields) in enumerate(messages.values())
        for time, *values in zip(*np.broadcast_arrays(times, *fields.values()), strict=True)
    ]
    return sorted(rows, key=lambda row: row[1])


def write_ulog(path, topics, **parameters):
    def message(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    out = [b"ULog\x01\x12\x35\x01" + bytes(8), message("B", bytes(40))]
    for name, (_, fields) in topics.items():
        arrays = {f.partition("[")[0]: f.partition("[")[2][:-1] for f in fields}
        kinds = (f"float[{int(n) + 1}] {f};" if n else f"float {f};" for f, n in arrays.items())
        out.append(message("F", f"{name}:uint64_t timestamp;{''.join(kinds)}".encode()))
    for name, value in parameters.items():
        key = f"float {name}".encode()
        out.append(message("P", bytes([len(key)]) + key + struct.pack("<f", value)))
    out += [message("A", struct.pack("<BH", 0, i) + n.encode()) for i, n in enumerate(topics)]
    for kind, time, values in in_time_order(topics):
        packed = struct.pack(f"<HQ{len(values)}f", kind, round((BOOT + time) * 1e6), *values)
        out.append(message("D", packed))
    path.write_bytes(b"".join(out))
    return path


def write_dataflash(path, messages, firmware="ArduCopter V4.6.2 (1ebd4d99)"):
    def declare(kind, name, types, columns, size):
        texts = (text.encode() for text in (name, types, columns))
        return struct.pack("<3sBB4s16s64s", b"\xa3\x95\x80", kind, size + 3, *texts)

    out = [
        declare(128, "FMT", "BBnNZ", "Type,Length,Name,Format,Columns", 86),
        declare(99, "MSG", "QZ", "TimeUS,Message", 72),
        struct.pack("<3sQ64s", b"\xa3\x95\x63", 1, firmware.encode()),
    ]
    for kind, (name, (_, fields)) in enumerate(messages.items()):
        size, columns = len(fields), ",".join(["TimeUS", *fields])
        out.append(declare(kind, name, "Q" + "f" * size, columns, 8 + 4 * size))
    for kind, time, values in in_time_order(messages):
        stamp = round((BOOT + time) * 1e6)
        out.append(struct.pack(f"<2sBQ{len(values)}f", b"\xa3\x95", kind, stamp, *values))
    path.write_bytes(b"".join(out))
    return path


def px4(rows):
    """A flight in Offboard mode, logged at 10 Hz."""
    time, position, velocity, sent = np.hsplit(rows[::5, :10], [1, 4, 7])
    estimate = named("x y z vx vy vz", [*ned(position), *ned(velocity)])
    setpoint = named("x y z vx vy vz", [np.nan] * 3 + [*ned(sent)])
    return {
        "vehicle_local_position": (time[:, 0], estimate | {"xy_valid": 1, "z_reset_counter": 0}),
        "vehicle_local_position_setpoint": (time[:, 0] + 0.01, setpoint),
        "vehicle_status": ([0], {"nav_state": 14, "vehicle_type": 1}),
    }


def ardupilot(rows, version="4.6", guided=True):
    """A flight in Guided mode, logged at 10 Hz under the names and units of one firmware."""
    time, position, velocity, sent = np.hsplit(rows[::5, :10], [1, 4, 7])
    time, flown, sent = time[:, 0], np.array(ned(velocity)), np.array(ned(sent))
    # With velocities from outside, the inner setpoints are late copies that must not be fitted.
    inner = np.roll(sent, 2 * guided, axis=1)
    estimator = "XKF1" if version >= "4.1" else "NKF1"
    messages = {
        estimator: (time, named("VN VE VD PN PE PD", [*flown, *ned(position)])),
        "MODE": ([0], {"Mode": 4 if guided else 5, "ModeNum": 4 if guided else 5}),
        "CTUN": (time + 0.01, {"ThO": 0.3, "DCRt": -100 * inner[2], "CRt": -100 * flown[2]}),
    }
    if version >= "4.2":
        del messages["CTUN"]
        for axis, n in enumerate("NED"):
            fields = {f"DV{n}": 0, f"TV{n}": inner[axis], f"V{n}": flown[axis]}
            messages[f"PSC{n}"] = time + 0.01, fields
    else:
        name, names = ("PSC", "TVX TVY VX VY")
        if version == "3.5":
            name, names = "NTUN", "DVelX DVelY VelX VelY"
        scale = 100 if version < "4.0" else 1
        messages[name] = time + 0.01, named(names, scale * np.r_[inner[:2], flown[:2]])
    if version == "4.1":
        messages["PSCZ"] = time + 0.01, {"TVZ": -inner[2], "VZ": -flown[2]}
        del messages["CTUN"]
    if guided:
        targets = np.array(ned(rows[:, 7:10])).T * ([100, 100, -100] if version < "4.7" else 1)
        kind = {"Type": 4, "aX": 0} if version >= "4.1" else {"Type": 2}
        messages["GUIP" if version >= "4.2" else "GUID"] = (
            rows[:, 0],
            kind | named("vX vY vZ", targets.T),
        )
    return messages


def check_flight(path, rows, position_loop):
    stretches, _ = read_flights([path])
    (log,) = stretches
    assert log.position_loop == position_loop
    assert log.position == pytest.approx(rows[::5, 1:4][log.row], abs=1e-4)
    held = rows[:, 7:].reshape(-1, 5, 3).mean(axis=1)[log.row]
    assert np.abs(log.command - held)[:-1].mean(axis=0).max() < 0.01
    return stretches


def test_a_px4_flight_gives_its_vehicle(velocity_rows, tmp_path):
    path = write_ulog(tmp_path / "log", px4(velocity_rows))
    found = velocity_model.identify(Samples.join(check_flight(path, velocity_rows, False)), [2], 0)
    assert vars(found.response) == pytest.approx({"lag": 0.3, "rise": 0.1, "delay": 0.06}, abs=0.02)


@pytest.mark.parametrize("guided", [True, False])
@pytest.mark.parametrize("version", ["3.5", "3.6", "4.0", "4.1", "4.6", "4.7"])
def test_each_ardupilot_firmware_gives_the_same_flight(velocity_rows, tmp_path, version, guided):
    rows = velocity_rows[:750]
    check_flight(
        write_dataflash(tmp_path / "1.BIN", ardupilot(rows, version, guided)), rows, not guided
    )


@pytest.mark.parametrize("system", ["px4", "old px4", "ardupilot"])
def test_attitudes_come_in_our_frames_with_the_hover_found(rows, tmp_path, system):
    time, throttle = rows[:, 0], 0.4 * rows[:, 15] / 9.81
    measured, sent = euler(rows[:, 7:11]), euler(rows[:, 11:15])
    if system == "ardupilot":
        angles = named("Yaw Pitch Roll DesYaw DesPitch DesRoll", np.degrees([*measured, *sent]))
        messages = {"ATT": (time, angles), "CTUN": (time, {"ThO": throttle})}
        path = write_dataflash(tmp_path / "log", ardupilot(rows, guided=False) | messages)
    else:
        q, q_d = (
            {f"{name}[{i}]": column for i, column in enumerate(np.roll(turn.as_quat(), 1, 1).T)}
            for name, angles in (("q", measured), ("q_d", sent))
            for turn in [Rotation.from_euler("ZYX", np.transpose(angles))]
        )
        down = named("thrust_body[0] thrust_body[1] thrust_body[2]", [0, 0, -throttle])
        q_d |= down if system == "px4" else {"thrust": throttle}
        topics = {"vehicle_attitude": (time, q), "vehicle_attitude_setpoint": (time, q_d)}
        path = write_ulog(tmp_path / "log", px4(rows) | topics)
    stretches, notes = read_flights([path], "attitude")
    assert float(re.search(r"throttle of ([\d.]+)", notes[-1])[1]) == pytest.approx(0.4, abs=0.01)
    found = attitude_model.identify(Samples.join(stretches), [0, 1]).response
    assert (found.gain, found.lag + found.delay) == pytest.approx((0.9, 0.21), abs=0.03)


def test_px4_names_what_it_leaves_out(velocity_rows, tmp_path):
    velocity_rows[1000:, 3] += 0.1
    topics = px4(velocity_rows)
    time, estimate = topics["vehicle_local_position"]
    estimate |= {"z_reset_counter": time >= 20, "xy_valid": (time < 30) | (time >= 31)}
    topics["vehicle_status"] = (
        [0, 4, 8, 36],
        {"nav_state": [15, 2, 14, 14], "vehicle_type": [1, 1, 1, 2]},
    )
    topics["vehicle_control_mode"] = [0, 4], {"flag_control_velocity_enabled": [0, 1]}
    _, notes = read_flights([write_ulog(tmp_path / "log", topics)])
    assert [note.partition("left out ")[2] for note in notes] == [
        "in Stabilized mode, without a velocity setpoint: 100.0 to 103.9 s",
        "on the flight controller's own setpoints, not on velocities sent to it: 104.0 to 107.9 s",
        "in fixed-wing flight: 136.0 to 139.9 s",
        "without a valid estimate of the position: 130.0 to 130.9 s",
        "at a reset of the estimator: 120.0 s",
    ]


def test_ardupilot_follows_the_core_in_use_and_names_its_resets(velocity_rows, tmp_path):
    messages = ardupilot(velocity_rows, guided=False)
    time, state = messages["XKF1"]
    both = {name: np.r_[column, column + 0.1 * (name == "PN")] for name, column in state.items()}
    messages["XKF1"] = np.r_[time, time], both | {"C": np.repeat([0, 1], len(time))}
    messages["XKF4"] = time, {"C": 0, "OFN": time >= 5, "OFE": 0, "PI": time >= 20}
    messages["EV"] = [30], {"Id": 60}
    stretches, notes = read_flights([write_dataflash(tmp_path / "log", messages)])
    assert notes[-1].endswith("reset of the estimator: 105.0 s, 120.0 s, 130.0 s")
    north = [(log.position - velocity_rows[::5, 1:4][log.row])[:, 1].mean() for log in stretches]
    assert north == pytest.approx([0, 0, 0.1, 0.1], abs=1e-4)


def without(messages, *names):
    return {name: message for name, message in messages.items() if name not in names}


def test_a_log_that_cannot_be_fitted_is_refused_for_its_cause(velocity_rows, tmp_path):
    rows, path = velocity_rows[:500], tmp_path / "log"
    resting = rows * np.eye(10)[0]
    ours, theirs = px4(rows), ardupilot(rows, guided=False)

    def refusal(_, command=None):
        with pytest.raises(ValueError, match=re.escape(str(path))) as caught:
            read_flights([path], command)
        return str(caught.value)

    assert "fixed-wing" in refusal(write_ulog(path, ours, MAV_TYPE=1))
    for old_or_new in ({"vehicle_type": 2}, {"is_rotary_wing": 0}):
        assert "fixed-wing" in refusal(
            write_ulog(path, ours | {"vehicle_status": ([0], old_or_new)})
        )
    assert "fixed-wing" in refusal(write_dataflash(path, theirs, "ArduPlane V4.5.7"))
    assert "rover" in refusal(write_dataflash(path, theirs | {"VER": ([0], {"BU": 1})}, ""))
    for topic in ("vehicle_local_position", "vehicle_local_position_setpoint"):
        assert re.search(
            f"{topic} .*SDLOG_PROFILE", refusal(write_ulog(path, without(ours, topic)))
        )
    assert re.search(
        "vehicle_attitude .*SDLOG_PROFILE", refusal(write_ulog(path, ours), "attitude")
    )
    for name in ("XKF1", "PSCN", "PSCD"):
        assert re.search(
            f"{name}.*LOG_BITMASK", refusal(write_dataflash(path, without(theirs, name)))
        )
    assert re.search("ATT.*LOG_BITMASK", refusal(write_dataflash(path, theirs), "attitude"))
    stabilize = theirs | {"MODE": ([0], {"ModeNum": 0})}
    assert "in Stabilize mode, without a velocity" in refusal(write_dataflash(path, stabilize))
    assert "no flight" in refusal(write_ulog(path, px4(resting)))
    assert "no flight" in refusal(write_dataflash(path, without(ardupilot(resting), "PSCN")))
    assert "at 5 Hz" in refusal(write_ulog(path, px4(velocity_rows[::2])))


@pytest.mark.parametrize("write", [write_ulog, write_dataflash])
def test_damage_gives_what_is_left_or_a_plain_refusal(velocity_rows, tmp_path, capfd, write):
    messages = (px4 if write is write_ulog else ardupilot)(velocity_rows[:750])
    path, rng = tmp_path / "log", np.random.default_rng(0)
    whole = write(path, messages).read_bytes()
    path.write_bytes(whole[: len(whole) * 2 // 3 + 1])
    with pytest.warns(UserWarning, match=r"is cut off; what it holds is read: 100.0 to 1(09|10)"):
        read_log(path)
    outcomes = set()
    for trial in range(40):
        content = np.frombuffer(whole[: 9 + 31 * trial] if trial < 15 else whole, np.uint8).copy()
        content[rng.integers(8, len(content), 12)] = rng.integers(0, 256, 12)
        path.write_bytes(content.tobytes())
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            try:
                outcomes.add(bool(read_flights([path])[0]))
            except ValueError as error:
                assert str(error).startswith(str(path))
                outcomes.add(False)
    assert outcomes == {True, False} and capfd.readouterr() == ("", "")


def test_a_message_of_no_length_is_refused(velocity_rows, tmp_path):
    path = write_dataflash(tmp_path / "log", ardupilot(velocity_rows[:50]))
    path.write_bytes(re.sub(rb".(?=PSCN)", b"\0", path.read_bytes(), flags=re.S))
    with pytest.raises(ValueError, match="damaged"):
        read_log(path)


def test_a_missing_library_is_named(velocity_rows, tmp_path, monkeypatch):
    monkeypatch.setattr("fastrack_gym.extras.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"pyulog is not installed.*\[logs\]"):
        read_log(write_ulog(tmp_path / "log", px4(velocity_rows[:50])))


def spans(text, reason):
    line = re.search(f"left out .*{reason}.*?: (.*)", text)[1]
    return [float(number) for number in re.findall(r"[\d.]+", line)]


@pytest.mark.slow
def test_the_real_px4_log_gives_a_table(autopilot_logs, fastrack):
    log = autopilot_logs / "mission1.ulg"
    options = "--command velocity --speed 2 --noise 0.05 0.1 2"
    code, out, err = fastrack("fit", log, *options.split())
    assert code == 0 and "flatters the lag" in err and "MPC_Z_VEL_MAX_DN clips" in err
    assert "cut off" not in err and 679.0 in spans(out, "reset")
    _, take_off, touchdown, _ = spans(out, "ground")
    assert 675 < take_off < 676.5 and 710 < touchdown < 710.7
    assert fastrack("solve", "drone.toml")[0] == 0
    table = shields.load("drone.h5")
    assert table.bound.max() <= 0.4
    assert all(table.game.setting(p, "planner_acceleration") >= 1 for p in table.game.subsystems)
    assert fastrack("verify", "drone.h5", log)[0] == 0
    assert not re.search(
        r"\d{6}|\d\.\d{4}", out.replace(str(log), "") + Path("drone.toml").read_text()
    )
    assert read_log(log, "attitude").hover_throttle == pytest.approx(0.337, abs=0.005)


def test_a_real_log_cut_just_after_its_touchdown_still_has_it_found(autopilot_logs, tmp_path):
    whole, path = (autopilot_logs / "mission1.ulg").read_bytes(), tmp_path / "cut.ulg"
    path.write_bytes(whole[: int(0.934 * len(whole))])
    with pytest.warns(UserWarning, match=r"cut off.* to 71(0\.9|1\.[012]) s"):
        stretches, _ = read_flights([path])
    assert 710 < stretches[-1].time[-1] < 710.7
    path.write_bytes(whole[: len(whole) // 12])
    with pytest.raises(ValueError, match="cut off, and it holds no flight"):
        read_log(path)


def test_the_real_ardupilot_log_has_its_ground_and_tumble_named(autopilot_logs):
    notes = "\n".join(read_flights([autopilot_logs / "log171.bin"])[1])
    assert spans(notes, "ground")[1] == pytest.approx(84, abs=1)
    assert spans(notes, "Acro")[0] == pytest.approx(217, abs=0.5)
    assert spans(notes, "tumbles")[0] == pytest.approx(238, abs=0.5)


@pytest.mark.parametrize("command", ["velocity", "attitude"])
@pytest.mark.parametrize(("name", "end"), [("mission1.ulg", 710.4), ("log171.bin", 217.1)])
def test_a_real_flight_is_also_found_in_its_csv(autopilot_logs, save, name, end, command):
    """That has no land detector and no reset counters, and its height drifts."""
    log = read_log(autopilot_logs / name, command)
    sent = log.command if command == "velocity" else np.c_[log.attitude, log.command, log.thrust]
    stretches, _ = read_flights([save(np.c_[log.time, log.position, log.velocity, sent])])
    assert stretches[-1].time[-1] == pytest.approx(end, abs=0.25)
    assert command == "velocity" or stretches[0].time[0] > {"log171.bin": 82.5}.get(name, 675)


def test_a_real_log_at_rest_has_no_flight(autopilot_logs):
    with pytest.raises(ValueError, match="holds no flight"):
        read_log(autopilot_logs / "sample_log_small.ulg")
