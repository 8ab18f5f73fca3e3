"""Short twins of benchmarks/maps.py."""

import maps as benchmark
import numpy as np
import pytest

from fastrack_gym import World
from fastrack_gym.evaluation.episode import Setup, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.vehicle import bullet


@pytest.mark.slow
def test_the_crazyflie_flies_a_published_forest_trial_clear_of_the_voxels(maps):
    result, gap = next(benchmark.forest_flights(maps, 1))
    assert result.outcome == "success" and gap > 0


@pytest.mark.slow
def test_the_corridor_is_flown_in_pybullet(maps):
    judge = benchmark.Judge(file := maps / "geb079.bt")
    assert judge.distance(np.linspace([0, 0, 1], [0, 0, -0.3], 200)) < 0  # Through the floor.
    world = World.load(file, *benchmark.CORRIDOR, unknown="free")
    arguments = benchmark.CRAZYFLIE | {"world": world, "shield": True, "physics": "pybullet"}
    env = make_env(setup := Setup(PlannerSpec.parse("rrt"), arguments, 2000))
    result, gap = benchmark.judged(judge, setup, env, 0)
    env.close()
    assert result.outcome == "success" and gap > 0


def test_pybullet_holds_few_tiles_of_a_crowd_and_flies_as_with_all(make, monkeypatch):
    cubes = np.argwhere(np.ones((20, 3, 1)))[:, None] * 0.1 + [[-1, -0.1, 0], [-0.9, 0, 0.1]]
    world = World([[-9] * 3, [9] * 3], cubes, [-0.8, 0.05, 0.5], [5, 5, 5])
    flights, bodies = [], []
    for crowd in (1000, 10):
        monkeypatch.setattr(bullet, "CROWD", crowd)
        monkeypatch.setattr(bullet, "SPARE", 2)
        env, infos = make(world=world, shield=False, wind="none"), []
        env.reset(seed=0)
        while len(infos) < 100 and not (infos and infos[-1]["collision"]):
            infos.append(env.step([0.5, 0, -0.25])[-1])
        assert infos[-1]["collision"] and infos[-1]["state"][8] > 0.19
        flights.append([info["state"] for info in infos])
        bodies.append(bullet.import_pybullet().getNumBodies(env.unwrapped.physics.client) - 7)
    assert np.array_equal(flights[0][:-1], flights[1][:-1])
    assert flights[0][-1] == pytest.approx(flights[1][-1], abs=1e-3)
    assert bodies[0] == 60 and 0 < bodies[1] < 20
