"""The env's own kernel against `shields.Shield`, which is given every obstacle in range."""

import gymnasium as gym
import numpy as np

import fastrack_gym
from fastrack_gym.env.world_store import Crowds, WorldStore
from fastrack_gym.worlds.movers import make_tracks
from fastrack_gym.worlds.tiles import make_scene
from shields import Shield

ID = "FaSTrackQuad-v0"
DRONE = {"vehicle": "crazyflie", "sensing_range": 12}


def pushes(seed, steps, count=1):
    held = np.random.default_rng(seed).uniform([-0.3, -1, -1], 1, (steps // 15, count, 3))
    return np.repeat(held, 15, axis=0)


def test_a_controller_flies_as_it_does_under_the_plain_wrapper(make):
    def controller(error, velocity):
        return [*(0.3 * (velocity[:2] - error[1:6:4]) - error[:5:4]), 10.8 - 9 * error[8]]

    ours = make(physics="numba", controller=controller)
    table = ours.get_wrapper_attr("table")
    plain = Shield(make(physics="numba").unwrapped, table, controller=controller)
    ours.reset(seed=2), plain.reset(seed=2)
    overrides = 0
    for (action,) in pushes(0, 150):
        (seen, *_, info), (expected, *_, theirs) = ours.step(action), plain.step(action)
        np.testing.assert_allclose(seen, expected, atol=1e-6)
        assert all(np.allclose(info[key], theirs[key], rtol=0, atol=1e-12) for key in theirs)
        overrides += info["overridden"]
    assert 0 < overrides < 150


def test_a_batch_that_shows_its_shields_only_the_nearby_tiles_flies_as_single_envs_do():
    arguments = DRONE | {"world": "forest", "physics": "numba"}
    both = [gym.make_vec(ID, 3, mode, **arguments) for mode in (None, "sync")]
    for envs in both:
        envs.reset(seed=0)
    interventions = 0
    for actions in pushes(1, 300, 3):
        (seen, *_, info), (expected, *_, theirs) = (envs.step(actions) for envs in both)
        np.testing.assert_array_equal(seen, expected)
        np.testing.assert_array_equal(info["state"], theirs["state"])
        interventions += info["intervened"].sum()
    assert interventions > 300 and info["state"][:, 0].max() > 15


def test_the_store_keeps_every_members_world_as_others_come_and_go():
    rng, store, held = np.random.default_rng(0), WorldStore(5), {}
    for _ in range(200):
        lows = rng.uniform(1, 8, (rng.choice([0, 3, 70]), 1, 3))
        tracks = rng.uniform(1, 8, (rng.choice([0, 0, 2, 5]), 1, 4))
        movers = [fastrack_gym.Mover(track, [1] * 3, track[0, 1:]) for track in tracks]
        boxes = lows + np.array([[0], [1]])
        world = fastrack_gym.World([[-1] * 3, [9] * 3], boxes, [0] * 3, [0, 0, 1], movers)
        for member in rng.integers(5, size=rng.integers(1, 3)).tolist():
            store.assign(member, world)
            held[member] = world
        stored = store.worlds._asdict() | store.crowds._asdict()
        assert isinstance(store.crowds, Crowds) == any(each.movers for each in held.values())
        for member, each in held.items():
            scene = make_scene(each.bounds, each.boxes, each.start, each.goal)
            expected = {"tiles": scene.tiles, "skips": scene.skips}
            expected |= make_tracks(each.movers)._asdict() if each.movers else {}
            for name, values in expected.items():
                span = slice(*store.worlds.index[member][name])
                np.testing.assert_array_equal(stored[name][span], values)
    assert len(store.worlds.tiles) < 1000
