import numpy as np
import pytest

from fastrack_gym import World
from fastrack_gym.env import sensing
from fastrack_gym.env.sensing import DIRECTIONS, MOTION, RAYS
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.worlds.named import find_world


def test_rays_agree_with_marching_through_the_true_world(make):
    env, hits = make(physics="numba"), 0
    lengths = np.linspace(0, 2, 4001)
    for seed in range(6):
        env.reset(seed=seed)
        world = env.unwrapped.world
        observation, *_, info = [env.step(np.sign(world.goal) * 0.6) for _ in range(90)][-1]
        for direction, reading in zip(DIRECTIONS, observation[MOTION:][:RAYS], strict=True):
            points = (info["state"][::4] + lengths[:, None] * direction)[:, None]
            solid = ((world.boxes[:, 0] <= points) & (points <= world.boxes[:, 1])).all(2).any(1)
            solid |= ((points < world.bounds[0]) | (points > world.bounds[1])).any(axis=(1, 2))
            assert reading == pytest.approx(lengths[solid].min(initial=2) / 2, abs=1e-3)
            hits += solid.any()
    assert hits > 40


def test_no_box_that_a_ray_meets_is_passed_over():
    rng, state, passed = np.random.default_rng(0), np.zeros(10), 0
    lows = rng.integers(-20, 20, (20_000, 3)) / 10  # Some faces lie along rays.
    for box in np.stack([lows, lows + rng.integers(0, 5, lows.shape) / 10], axis=1):
        if not sensing._may_meet(box, state):
            sensing._cast(box, state, False, ranges := sensing.ray_space() + 9)
            assert (ranges[:RAYS] == 9).all()
            passed += 1
    assert passed > 10_000


def test_the_observation_says_what_the_docs_say(make):
    env = make(world="open")
    env.reset(seed=0)
    observation, *_, info = [env.step([1, -0.5, 0.3]) for _ in range(5)][-1]
    state, ten_degrees = info["state"], np.pi / 18
    ahead, tilt = [12, 0, 0] - state[::4], state[[2, 6]]
    expected = [
        *ahead / (np.linalg.norm(ahead) + 2),
        *state[1::4],
        *tilt / ten_degrees,
        *(state[[3, 7]] - 8 * tilt) / (2 * ten_degrees),
        *np.ones(34),
        *(state[::4] - info["plan"]) / info["bound"],
    ]
    assert observation == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("table", ["certified", "adaptive"])
@pytest.mark.parametrize("physics", ["pybullet", "numba"])
def test_geometry_that_was_never_sensed_changes_nothing(table, physics):
    def flight(world):
        arguments = {"world": world, "table": table, "physics": physics}
        setup, trace = Setup(PlannerSpec.parse("rrt"), arguments, 700), []
        env = make_env(setup)
        vehicle = env.unwrapped

        def watch(info, _):
            trace.append([*info["state"], *vehicle.fleet.results.observations[0]])

        fly(setup, env, 1, watch)
        return np.array(trace), vehicle.scene.tiles[vehicle.seen]

    paper = find_world("paper")
    trace, sensed = flight(paper)
    rng, path = np.random.default_rng(0), trace[:, :10:4]
    lows = rng.uniform(-15, 14, (400, 3))
    hidden = [[low, low + 1] for low in lows if np.abs(path - low - 0.5).max(axis=1).min() > 2.51]
    walls = paper.boxes.copy()
    assert sensed[sensed[:, 0, 0] == -9, 0, 1].min() > -9 and len(hidden) > 200
    walls[0, 0, 1] = -14  # The far end of a wall that was sensed in part.
    changed, _ = flight(World(paper.bounds, [*hidden, *walls[::-1]], paper.start, paper.goal))
    np.testing.assert_array_equal(changed, trace)
    visible, _ = flight(World(paper.bounds, walls[1:], paper.start, paper.goal))
    assert not np.array_equal(visible[:100], trace[:100])
