import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fastrack_gym import Autopilot, World
from fastrack_gym.env.period import PREDICT
from fastrack_gym.vehicle import rotorcraft
from fastrack_gym.vehicle.files import locate_vehicle

SKY = World([[-500] * 3, [500] * 3], [], [0, 0, 0], [400, 0, 0])
TEXT = locate_vehicle("crazyflie").read_text()
QUIET = {"position_noise = 0.01": "", "velocity_noise = 0.03": "", "tilt_noise = 1.0": ""}


@pytest.fixture
def variant(tmp_path):
    def variant(changes):
        text = TEXT
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (file := tmp_path / "drone.toml").write_text(text, encoding="utf-8")
        return file

    return variant


def controls(count):
    return np.repeat(np.random.default_rng(0).uniform(-1, 1, (count // 15, 3)), 15, axis=0) * [
        0.4,
        0.4,
        2,
    ]


def test_pybullet_and_the_twin_fly_alike(make):
    flights = []
    for physics in ("pybullet", "numba"):
        body = make(vehicle="crazyflie", world=SKY, physics=physics).unwrapped
        body.reset(seed=0)
        flights.append([body.step(control)[-1]["state"] for control in controls(150)])
    assert np.abs(flights[0]).max() > 1.5
    np.testing.assert_allclose(*flights, atol=2e-3)


def test_it_flies_as_rotorpys_crazyflie_does_two_periods_later(make, variant):
    multirotor = pytest.importorskip("rotorpy.vehicles.multirotor")
    from rotorpy.vehicles.crazyflie_params import quad_params

    wind, hovering = np.array([2.0, -1, 1]), np.full(4, np.sqrt(0.03 * 9.81 / 4 / 2.3e-8))
    ours = make(vehicle=variant(QUIET), world=SKY, physics="numba", wind=lambda *_: wind).unwrapped
    ours.reset(seed=0)
    state = {"x": np.zeros(3), "v": np.zeros(3), "q": np.array([0.0, 0, 0, 1]), "w": np.zeros(3)}
    state |= {"wind": wind, "rotor_speeds": hovering}
    theirs = multirotor.Multirotor(quad_params, state, "cmd_ctatt")
    sent, worst = [([0, 0, 0, 1], 9.81)] * 2, 0
    for x, y, lift in controls(75):
        up = Rotation.from_quat(state["q"]).apply([0, 0, 1])
        sent.append(
            (Rotation.align_vectors([x, y, 1], [0, 0, 1])[0].as_quat(), (9.81 + lift) / up[2])
        )
        attitude, thrust = sent.pop(0)
        for _ in range(4):
            state = theirs.step(state, {"cmd_q": attitude, "cmd_thrust": 0.03 * thrust}, 0.005)
        mine = ours.step([x, y, lift])[-1]["state"]
        worst = max(
            worst, np.abs(mine[::4] - state["x"]).max(), np.abs(mine[1::4] - state["v"]).max()
        )
    assert worst < 0.03 and np.abs(state["v"]).max() > 1


@pytest.mark.parametrize("integral", [True, False])
def test_the_velocity_loops_integral_takes_up_a_payload_and_a_steady_wind(make, variant, integral):
    changes = QUIET | {"payload = 0.0 ": "payload = 0.006 "}
    changes |= {} if integral else {"arm =": "velocity_integral_gain = [0, 0]\narm ="}
    arguments = {"table": "crazyflie-velocity", "world": SKY, "wind": lambda *_: [6, 0, 0]}
    body = make(vehicle=variant(changes), physics="numba", **arguments).unwrapped
    body.reset(seed=0)
    velocity = [body.step([1, -2, 0.5])[-1]["state"][1::4] for _ in range(1500)][-1]
    if integral:
        assert velocity == pytest.approx([1, -2, 0.5], abs=0.005)
    else:  # A proportional loop falls short by the push over its gain.
        assert velocity[2] == pytest.approx(0.5 - 0.2 * 9.81 / 6, abs=0.04)
        assert 1.2 < velocity[0] < 1.4


def test_the_agent_and_the_shield_see_noise_that_fills_its_limits(make):
    env, errors = make(vehicle="crazyflie", world=SKY, physics="numba"), []
    env.reset(seed=0)
    for _ in range(300):
        observation, *_, info = env.step([0, 0, 0])
        truth, measured = info["state"], env.unwrapped.state
        errors.append(
            [
                *measured[::3] - truth[::4],
                *observation[3:6] - truth[1::4],
                np.degrees(np.arctan(measured[2]) - truth[2]),
            ]
        )
    shares = np.abs(errors).max(axis=0) / [*[0.01] * 3, *[0.03] * 3, 1]
    assert ((shares > 0.95) & (shares < 1.02)).all()


def test_the_env_sends_what_an_autopilot_would(make, variant):
    env = make(vehicle=variant(QUIET), physics="numba", sensing_range=4)
    env.reset(seed=1)
    quadrotor, pilot, sent = env.unwrapped, Autopilot("crazyflie", 4.0), []
    body, run = quadrotor.physics.state, quadrotor.fleet.run

    def readings():
        return body[:10:4], body[1:10:4], body[rotorcraft.ATTITUDE :][:4]

    def spy(stages, *others):
        run(stages, *others)
        if stages & PREDICT:
            command = pilot.step(*readings(), [2.5, 1, 0], quadrotor.obstacles, quadrotor.walls)
            in_transit = body[rotorcraft.COMMANDS :][:5].copy()
            sent.append([[*command.quaternion, command.thrust], in_transit])

    quadrotor.fleet.run, quadrotor.traced = spy, True  # Traced, it runs a period at a time.
    pilot.reset(*readings(), quadrotor.obstacles, quadrotor.walls)
    assert any([env.step([0.5, 0.2, 0])[-1]["intervened"] for _ in range(60)])
    assert len(sent) == 300
    np.testing.assert_allclose(*np.swapaxes(sent, 0, 1), atol=1e-9)


@pytest.mark.parametrize("physics", ["pybullet", "numba"])
@pytest.mark.parametrize(
    ("changes", "gale"),
    [({"payload = 0.0": "payload = 0.015"}, 0), ({"delay = 0.04": "delay = 0.2"}, 0), ({}, 14)],
    ids=["heavy", "late", "gale"],
)
def test_a_wrong_vehicle_is_never_guaranteed_beyond_the_bound(
    make, variant, physics, changes, gale
):
    def wind(time, _):
        return [gale * (time > 3), 0, 0]

    env = make(vehicle=variant(changes), world=SKY, physics=physics, wind=wind, sensing_range=12)
    env.reset(seed=0)
    env.unwrapped.traced, errors, flags = True, [], []
    for step in range(200):
        info = env.step([1, 1, 1] if step % 30 < 20 else [-1, -1, -1])[-1]
        errors.append(
            (np.abs(env.unwrapped.track - env.unwrapped.plan_track) / info["bound"]).max()
        )
        flags.append(info["guaranteed"])
    errors = np.array(errors)
    assert errors.max() > 1 >= errors[flags].max(initial=0) and np.isfinite(errors).all()


def test_a_vehicle_file_reads_however_it_was_saved(make, resave, tmp_path):
    ours, theirs = (
        make(vehicle=v, physics="numba") for v in (resave(tmp_path / "v.toml", TEXT), "crazyflie")
    )
    np.testing.assert_equal(ours.unwrapped.settings.vehicle, theirs.unwrapped.settings.vehicle)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass = 0.03": "mass = 30"}, "weighs 294 N"),
        ({"mass = 0.03": "mass = nan"}, "mass must be finite"),
        ({"mass = 0.03": "mas = 0.03"}, "did you mean 'mass'"),
        ({"motor_lag = 0.072": "motor_lag = 0"}, "motor_lag must be above 0"),
        ({"delay = 0.04": "delay = 40"}, "delay is in seconds"),
        ({", 2.89e-5]": "]"}, "inertia must be a list of 3"),
        ({"version = 1": "version = 2"}, "version 2"),
        ({'table = "crazyflie"': ""}, "names no table"),
        ({"arm =": "max_tilt = 0.5\narm ="}, "max_tilt is in degrees"),
        ({"arm =": "velocity_gain = 4\narm ="}, "velocity_gain must be a list of 2"),
        ({"arm =": "arm"}, r"drone\.toml: .*line"),
    ],
)
def test_a_bad_vehicle_file_is_refused_with_its_cause(make, variant, changes, message):
    with pytest.raises(ValueError, match=message):
        make(vehicle=variant(changes))
