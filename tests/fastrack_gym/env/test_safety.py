import numpy as np
import pytest
from adversaries import AGENTS, stress_batch, stress_single

import shields
from fastrack_gym import Clutter, World

ACTIONS, PHYSICS = ["velocity", "attitude"], ["pybullet", "numba"]
LADDER = {"table": "adaptive", "sensing_range": 3.4}


def assert_unbroken(tally):
    assert (tally.collisions, tally.violations, tally.unguaranteed) == (0, 0, 0)
    assert tally.reach.max() >= 0.9, "the adversaries were too gentle"


@pytest.mark.parametrize("physics", PHYSICS)
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("table", [{}, LADDER], ids=["certified", "adaptive"])
def test_adversaries_cannot_break_the_single_env(physics, action, table):
    assert_unbroken(stress_single(AGENTS, 10_000, 0, physics=physics, action=action, **table))


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("table", ["certified", "paper"])
def test_adversaries_cannot_break_the_batch(action, table):
    steps = 500_000 if table == "certified" else 100_000
    assert_unbroken(stress_batch(steps, 0, 256, action=action, table=table))


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("choice", [{"vehicle": "crazyflie"}, {"table": "fast"}], ids=str)
def test_adversaries_cannot_break_a_tube(action, choice):
    arguments = {"action": action, "sensing_range": 12, **choice}
    for tally in (
        stress_single(AGENTS, 2000, 0, physics="pybullet", **arguments),
        stress_batch(100_000, 0, 200, **arguments),
        stress_batch(50_000, 0, 100, world=Clutter(150, (60, 40, 10)), **arguments),
    ):
        assert (tally.collisions, tally.violations, tally.unguaranteed) == (0, 0, 0)
        assert tally.reach.max() > 0.3
    assert stress_batch(20_000, 0, 100, shield=False, **arguments).collisions > 50


@pytest.mark.parametrize("action", ACTIONS)
def test_adversaries_and_gusts_cannot_break_a_velocity_table(action):
    arguments = {"vehicle": "crazyflie", "table": "crazyflie-velocity", "sensing_range": 12}
    arguments |= {"action": action, "world": Clutter(150, (60, 40, 10))}
    for tally in (
        stress_single(AGENTS, 2000, 0, physics="pybullet", **arguments),
        stress_batch(60_000, 0, 100, **arguments),
    ):
        assert (tally.collisions, tally.violations, tally.unguaranteed) == (0, 0, 0)
        assert tally.reach.max() > 0.2


@pytest.mark.parametrize("action", ACTIONS)
def test_provoked_switches_keep_the_bound_in_force(action, holed_wall):
    for world in ("clutter", holed_wall):
        tally = stress_batch(400_000, 0, 512, action=action, world=world, **LADDER)
        assert_unbroken(tally)
        assert tally.switches > 10_000


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("agent", AGENTS)
def test_the_same_agents_crash_without_the_shield(action, agent):
    room = World([[-1, -1, -0.3], [1, 1, 0.3]], [], [0, 0, 0], [0, 0, 0])
    world = (
        World(room.bounds, [], [-0.2, -0.2, 0], [0.9, 0.9, 0]) if agent == "random" else "clutter"
    )
    tally = stress_single((agent,), 1000, 0, action=action, shield=False, world=world)
    assert tally.collisions > 0
    assert tally.unguaranteed == tally.steps


def test_the_plan_is_never_reset_to_the_vehicle(make):
    env = make(world="open", wind=lambda *_: [0.1, 0.1, 0.1])
    env.reset(seed=0)
    info = [env.step(np.zeros(3))[-1] for _ in range(600)][-1]
    assert info["plan"].tolist() == [-12, 0, 0]
    assert (np.abs(info["state"][::4] - info["plan"]) <= info["bound"]).all()


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("table", ["certified", "adaptive", "paper"])
def test_a_gale_voids_the_guarantee_until_the_vehicle_is_back(make, action, table):
    def wind(time, _):
        return [3.0, -2.0, 2.5] if 0.95 < time < 2.95 else [0, 0, 0]

    env = make(world="open", wind=wind, action=action, table=table)
    env.reset(seed=0)
    steps = [env.step([0.2, 0, 0]) for _ in range(250)]
    guaranteed, plans = (
        np.array([step[-1][key] for step in steps]) for key in ("guaranteed", "plan")
    )
    back = 30 + guaranteed[30:].argmax()
    assert guaranteed[:10].all() and not guaranteed[10:back].any() and guaranteed[back:].all()
    assert (plans[10 : back - 1] == plans[10]).all() and (plans[-1] != plans[10]).any()
    assert all(env.observation_space.contains(step[0]) for step in steps)
    for *_, info in steps[back:]:
        assert (np.abs(info["state"][::4] - info["plan"]) <= info["bound"]).all()


def test_a_wind_barely_too_strong_is_reported_at_once(make):
    env = make(world="open", wind=lambda time, _: [0, 0.101 if time == 0 else 0.1, 0])
    env.reset(seed=0)
    assert [env.step(np.zeros(3))[-1]["guaranteed"] for _ in range(3)] == [False, False, True]


def test_a_smooth_pilot_is_rarely_overridden(make):
    env, overrides = make(world="open", action="attitude", physics="numba"), 0
    _, info = env.reset(seed=0)
    for step in range(1900):
        wanted = 0.4 * np.sin(step / np.array([60, 45, 30])).clip(-0.8, 0.8) / 0.8
        lag = wanted - info["state"][1::4]
        *_, info = env.step(lag * [1.0, 1.0, 0.5] - [*(3 * info["state"][[2, 6]]), 0])
        overrides += info["intervened"]
        assert np.abs(lag).max() < 0.25
    print(f"overridden: {overrides / 1900:.1%}")
    assert overrides / 1900 < 0.05


@pytest.mark.parametrize("offset", [0, 0.15])
def test_pushing_straight_at_an_opening_gets_through_only_on_the_ladder(make, holed_wall, offset):
    world = World(holed_wall.bounds, holed_wall.boxes, [-3, 1 + offset, 2.6], [3, 1 + offset, 2.6])
    for table in ("adaptive", "certified"):
        env = make(world=world, table=table)
        env.reset(seed=0)
        infos = [env.step([1, 0, 0])[-1] for _ in range(400)]
        assert any(info["is_success"] for info in infos) == (table == "adaptive")
        assert all(info["guaranteed"] and not info["collision"] for info in infos)


@pytest.mark.parametrize(("sensing_range", "speed"), [(0.6, 0.17), (2.0, 0.6), (3.4, 1.0)])
def test_the_sensing_range_sets_the_ladders_top_speed(make, sensing_range, speed):
    env = make(world="open", table="adaptive", sensing_range=sensing_range, wind="none")
    env.reset(seed=0)
    info = [env.step([1, 0, 0])[-1] for _ in range(100)][-1]
    assert info["state"][1] == pytest.approx(speed, abs=0.01)
    assert 2 * info["bound"][0] + 0.1 + 0.1 * speed <= sensing_range


def test_the_shortest_sensing_range_is_enough():
    assert_unbroken(stress_batch(200_000, 0, 256, sensing_range=1.4466))


@pytest.mark.slow
def test_the_papers_game_with_other_numbers_flies_as_its_table_says(root, tmp_path, make):
    text = (root / "tables" / "certified.toml").read_text().replace("radians(10)", "radians(20)")
    text = text.replace("d = 0.1", "d = 0.2").replace("period = 0.1", "period = 0.2")
    (tmp_path / "game.toml").write_text(text)
    table = shields.solve(shields.Game.load(tmp_path / "game.toml"))
    for physics in PHYSICS:
        assert_unbroken(
            stress_single(AGENTS, 2000, 0, table=table, physics=physics, sensing_range=3)
        )
    assert_unbroken(stress_batch(100_000, 0, 256, table=table, action="attitude", sensing_range=3))
    env = make(table=table, world="open", action="attitude", shield=False, sensing_range=3)
    env.reset(seed=0)
    steps = [(env.step([1, 0, 0])[-1], env.unwrapped.wind.copy()) for _ in range(15)]
    assert steps[-1][0]["state"][2] == pytest.approx(np.radians(20), rel=0.02)
    assert 0.15 < np.abs([wind for _, wind in steps]).max() <= 0.2 and env.unwrapped.dt == 0.2
