"""A bad log fits like a clean one, or is refused with the row and the cause."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fastrack_gym.fitting.attitude_model import identify
from fastrack_gym.fitting.fit import read_flights
from fastrack_gym.fitting.readers import read_log
from fastrack_gym.fitting.samples import Samples

MEASURED, COMMANDED = slice(7, 11), slice(11, 15)


def table(path):
    log = read_log(path)
    return np.c_[log.time, log.position, log.velocity, log.attitude, log.command, log.thrust]


def each_line(change):
    return lambda text: "\n".join(change(line) for line in text.splitlines())


@pytest.mark.parametrize(
    "rewrite",
    [
        *(lambda text, mark=mark: text.replace(",", mark) for mark in (";", "\t", " ", "|", ", ")),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Flight 3, indoors\n\n# " + text.upper() + "\n\n,,,\n",
        lambda text: text.replace("cmd_", "Cmd ").replace("\n", "\ns" + ",m/s2" * 15 + "\n", 1),
        lambda text: text + "40.0,1.2,0.",
        each_line(lambda line: ",".join(line.split(",")[::-1])),
        each_line(lambda line: ",".join(f'"{cell}"' for cell in ["a, b", *line.split(",")]) + ","),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cut off")
def test_any_layout_reads_alike(rows, save, resave, rewrite):
    path = save(rows[:20])
    assert table(resave(path, rewrite(path.read_text()))) == pytest.approx(rows[:20], abs=1e-6)


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda text: "", "found no header"),
        (lambda text: text.split("\n", 1)[1], "found no header"),
        (lambda text: text.split("\n")[0], "no rows"),
        (lambda text: text.replace("cmd_thrust", "u"), "row 1 lacks the columns cmd_thrust"),
        (lambda text: text.replace("x,y,z", "x (cm),y,z"), "row 1: x is in cm"),
        (lambda text: text.replace("time", "time,x"), "row 1 names the column x twice"),
        (lambda text: text.replace("\n0.040000", "\nsoon"), "row 4: time is 'soon'"),
        (lambda text: text.replace("\n0.040000,", "\n"), "row 4 has 15 values for 16"),
        (lambda text: text.replace("\n0.040000", "\n0,04"), "row 4 has 17 values for 16"),
    ],
)
def test_a_broken_file_is_refused_with_its_row(rows, save, rewrite, message):
    path = save(rows[:20])
    path.write_text(rewrite(path.read_text()))
    with pytest.raises(ValueError, match=f"flight.csv: .*{message}"):
        read_log(path)


def changed(columns, change, at=slice(None)):
    def spoil(rows):
        rows[at, columns] = change(rows[at, columns])
        return rows

    return spoil


def with_tumble(rows):
    """After the flight it rolls over and falls for a second, and lies on its back for three."""
    time = np.arange(1, 201)[:, None] / 50
    falling = np.minimum(time, 1)
    end = np.tile(rows[-1], (200, 1))
    end[:, :1] += time
    end[:, 1:4] += falling * rows[-1, 4:7] - [0, 0, 4.9] * falling**2
    end[:, 4:7] = (rows[-1, 4:7] - [0, 0, 9.8] * time) * (time < 1)
    end[:, MEASURED] = Rotation.from_rotvec([3 * np.pi, 0, 0] * falling).as_quat()
    return np.r_[rows, end]


def with_ground(rows):
    """Four seconds at rest before the flight, with the motors idle and then spooling up."""
    ground = np.tile(rows[0], (200, 1))
    ground[:, 0], ground[:, 3], ground[:, 4:7] = np.arange(-200, 0) / 50, -5, 0
    ground[:, 15] = np.r_[np.full(150, 3.0), np.linspace(3, 9, 50)]
    return np.r_[ground, rows]


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda rows: np.delete(rows, np.r_[300:340, 900], axis=0), "gaps.*: 2, .* row 302"),
        (changed(5, lambda v: np.nan, [400, 1200]), "missing value: 2, .* row 402"),
        (changed(0, lambda t: t + 1000, slice(700, None)), "clock jumps.* row 702"),
        (changed(0, lambda t: t + 0.08, slice(700, None)), "clock jumps.* row 702"),
        (changed(0, lambda t: t - 7, slice(700, None)), "clock jumps.* row 702"),
        (changed(4, lambda v: v + 5, 500), "jumps in velocity.* row 502"),
        (changed(slice(1, 11), lambda x: x[0], slice(600, 640)), "frozen.*: 39, .* row 603"),
        (changed(MEASURED, lambda q: 0, 500), "not a unit quaternion: 1, .* row 502"),
        (lambda rows: np.repeat(rows, 2, axis=0), "repeated time"),
        (with_tumble, r"tumbles.*: 2\d\d, .* row 19\d\d"),
        (changed(15, lambda thrust: 0, slice(1200, 1500)), "no thrust is commanded.*: 300, "),
        (with_ground, "ground: 200, .* row 2"),
        (changed(MEASURED, lambda q: -q, slice(None, None, 3)), "^$"),
        (changed(0, lambda t: t + 1.7e9), "^$"),
    ],
)
def test_a_spoiled_log_fits_like_the_clean_one(rows, save, spoil, note):
    clean = Samples.join(read_flights([save(rows)])[0])
    stretches, notes = read_flights([save(spoil(rows))])
    assert re.search(note, "\n".join(notes))
    for axes in ([0, 1], [2]):
        found, wanted = identify(Samples.join(stretches), axes), identify(clean, axes)
        assert vars(found.response) == pytest.approx(vars(wanted.response), abs=0.03)
        assert found.worst < 1.2 * wanted.worst


def test_many_short_gaps_are_bridged_with_a_warning(rows, save):
    kept = rows[np.random.default_rng(0).random(len(rows)) > 0.05]
    with pytest.warns(UserWarning, match="too many gaps"):
        flights = Samples.join(read_flights([save(kept)])[0])
    assert identify(flights, [0, 1]).response.gain == pytest.approx(0.9, abs=0.03)


def angles_times(factor):
    def scale(quaternions):
        angles = Rotation.from_quat(quaternions).as_euler("ZYX")
        return Rotation.from_euler("ZYX", angles * factor).as_quat()

    return scale


def in_body_axes(rows):
    rows[:, 4:7] = Rotation.from_quat(rows[:, MEASURED]).inv().apply(rows[:, 4:7])
    return rows


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (changed(MEASURED, angles_times(180 / np.pi)), "measured.*degrees"),
        (changed(COMMANDED, angles_times(180 / np.pi)), "commanded.*degrees"),
        (changed(COMMANDED, angles_times(np.pi / 180)), "commanded.*degrees"),
        (changed(COMMANDED, angles_times([1, -1, 1])), "commanded.*signs"),
        (changed(COMMANDED, angles_times([0, 1, 1])), "commanded.*yaw"),
        (changed(MEASURED, lambda q: q * [-1, -1, -1, 1]), "world to body"),
        (changed(MEASURED, np.degrees), "not a unit quaternion.*degrees"),
        (changed(0, lambda t: 1000 * t), "milliseconds"),
        (changed(0, lambda t: -t), "backward"),
        (changed(0, np.floor), "time stands still"),
        (changed(slice(1, 4), lambda x: 1000 * x), "metres"),
        (changed(3, np.negative), "vz is not the rate of z"),
        (in_body_axes, "world's axes"),
        (changed(15, lambda thrust: 0.03 * thrust), "newtons"),
        (changed(6, lambda v: np.nan), "vz is empty or NaN"),
        (changed(6, lambda v: np.inf, slice(100, None)), "missing, NaN or infinite"),
        (changed(slice(11, 16), lambda c: 0), "all zeros: the command was not logged"),
        (changed(slice(11, 16), lambda c: [0, 0, 0, 1, 0]), "attitude command never changes"),
        (changed(COMMANDED, lambda q: q[0]), "attitude command never changes"),
        (changed(15, lambda thrust: 0), "thrust command never changes"),
        (changed(15, lambda thrust: 9.81), "thrust command never changes"),
        (changed(MEASURED, lambda q: [0, 0, 0, 1]), "measured attitude never changes"),
        (changed(slice(4, 7), lambda v: 0), "the velocity was not logged"),
        (changed(slice(1, 4), lambda x: 0), "position never changes"),
        (lambda rows: with_ground(rows)[:150], "all on the ground"),
    ],
)
def test_wrong_units_and_frames_are_named(rows, save, spoil, cause):
    with pytest.raises(ValueError, match=rf"flight.csv: (from )?rows? \d+.*{cause}"):
        read_flights([save(spoil(rows))])


@pytest.mark.parametrize("yaw", [0, 0.8, np.pi / 2, 2.6, np.pi, -np.pi / 2])
def test_a_scalar_first_quaternion_is_named_at_any_yaw(fly, save, yaw):
    rows = fly(15, yaw=yaw)
    read_flights([save(rows)])
    for columns in (MEASURED, COMMANDED):
        with pytest.raises(ValueError, match="order w, x, y, z"):
            read_flights([save(changed(columns, lambda q: np.roll(q, 1, axis=1))(rows.copy()))])


def test_the_same_flight_twice_is_refused(rows, save):
    with pytest.raises(ValueError, match="repeats"):
        read_flights([save(rows), save(rows, "copy.csv")])


@pytest.mark.parametrize(
    ("columns", "change", "cause"),
    [
        (["roll", "pitch", "yaw"], np.degrees, "degrees, not radians"),
        (["qx", "qy", "qz", "qw"], lambda q: np.roll(q, 1, axis=1), "order"),
        (["pid_controller_roll", "pid_controller_pitch"], np.radians, "degrees and radians"),
        (["pid_controller_pitch"], np.negative, "signs"),
    ],
)
def test_a_real_log_in_other_units_is_named(real_logs, tmp_path, columns, change, cause):
    header = real_logs[0].read_text().split()[0]
    rows = np.loadtxt(real_logs[0], delimiter=",", skiprows=1)
    rows = changed([header.split(",").index(name) for name in columns], change)(rows)
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header=header)
    with pytest.raises(ValueError, match=cause):
        read_flights([tmp_path / "log.csv"])


@pytest.mark.parametrize("command", ["attitude", "velocity"])
@pytest.mark.parametrize("value", [0, 7])
def test_a_real_flight_without_its_commands_is_not_called_grounded(
    real_logs, tmp_path, command, value
):
    header = real_logs[0].read_text().split()[0]
    rows = np.loadtxt(real_logs[0], delimiter=",", skiprows=1)
    rows[:, [name.startswith("pid_controller") for name in header.split(",")]] = value
    np.savetxt(tmp_path / "log.csv", rows, "%.6f", ",", header=header)
    with pytest.raises(ValueError, match="flies, but its commands were not logged"):
        read_flights([tmp_path / "log.csv"], command)


def test_a_cut_off_row_is_warned_of(rows, save):
    path = save(rows[:20])
    path.write_text(path.read_text()[:-40])
    with pytest.warns(UserWarning, match="cut off after row 20"):
        assert len(read_log(path).time) == 19


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ulg.gz", b"\x1f\x8b\x08\0", "compressed"),
        ("a.log", b"FMT, 128, 89, FMT, BBnNZ", "give the .bin"),
        ("a.tlog", b"\0\5\xf3\xa1\xfd", "neither a PX4 ULog nor an ArduPilot DataFlash"),
        ("a.BIN", b"", "is empty"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_log(tmp_path / name)
