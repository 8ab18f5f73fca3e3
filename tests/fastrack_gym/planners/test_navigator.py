"""`Navigator` in a user's own loop, on a `Filter` whose vehicle follows its game exactly."""

import math

import numpy as np
import pytest

from fastrack_gym import Autopilot, Navigator
from fastrack_gym.planners.memory import BoxMemory
from fastrack_gym.planners.rrt import rrt_connect
from shields import Filter

WALLS, START, GOAL = np.array([[-3, -5, 0], [18, 5, 3.0]]), np.array([0, 0, 1.5]), [15, 0, 1.5]
BAY = np.array([[[12, -2, 0], [12, 2, 3]], [[3, -2, 0], [12, -2, 3]], [[3, 2, 0], [12, 2, 3.0]]])
DOOR = np.array([[[3, -5, 0], [3.2, 5, 3.0]]])
each = pytest.mark.parametrize(
    "plan, planner", [("point", "rrt"), ("accelerating", "rrt"), ("accelerating", "mpc")]
)


def gaps(point, boxes):
    return np.maximum(boxes[:, 0] - point, point - boxes[:, 1]).max(axis=1)


@pytest.fixture
def loop(plan_tables, linear_vehicle):
    class Loop:
        def __init__(self, plan, planner, goal=GOAL, reach=4.0, **more):
            self.shield = Filter(plan_tables[plan], 0.1, reach, **more)
            self.vehicle, self.reach = linear_vehicle(plan_tables[plan], START), reach
            self.shield.reset(self.vehicle.state, (), WALLS)
            self.navigator = Navigator(self.shield, planner, goal)

        def fly(self, seconds, boxes=BAY[:0], walls=WALLS, order=lambda boxes: boxes, **more):
            """Until it arrives, told only of the boxes in range. Returns the positions."""
            track, position = [], self.vehicle.position
            for _ in range(round(seconds / self.shield.period)):
                near = order(boxes[gaps(position, boxes) <= self.reach])
                action = self.navigator.steer(position, near, walls, **more) / self.navigator.speeds
                self.decision = self.shield.step(self.vehicle.state, action, near, walls, **more)
                self.vehicle.fly(self.decision.control)
                track.append(position.copy())
                if self.navigator.arrived:
                    break
            return np.array(track)

    return Loop


@each
def test_told_only_of_what_is_in_range_it_leaves_a_deep_dead_end(loop, plan, planner):
    tiles = np.array([[[x, y, 0], [x + 1, y, 3]] for x in range(3, 12) for y in (-2, 2)])
    boxes, rng = np.concatenate([BAY[:1], tiles]), np.random.default_rng(0)
    flight = loop(plan, planner)
    track = flight.fly(60, boxes)
    assert track[(np.abs(track[:, 1]) < 2) & (track[:, 0] < 12), 0].max() > 7.5
    assert math.dist(track[-1], GOAL) < 0.5 and flight.decision.guaranteed
    np.testing.assert_array_equal(loop(plan, planner).fly(60, boxes, order=rng.permutation), track)


@each
def test_it_waits_at_a_shut_door_and_goes_on_when_that_opens(loop, plan, planner):
    flight = loop(plan, planner)
    assert flight.fly(11, DOOR)[:, 0].max() < 3 and flight.navigator.gave_up == "no path"
    assert math.dist(flight.fly(25)[-1], GOAL) < 0.5 and flight.navigator.gave_up is None


def test_it_goes_back_once_to_a_door_that_it_remembers_as_shut(loop):
    flight = loop("accelerating", "rrt", goal=[7, 0, 1.5])
    flight.fly(10, DOOR + np.array([7, 0, 0]))
    flight.navigator.goal = START
    flight.fly(10)
    flight.navigator.goal = GOAL
    assert math.dist(flight.fly(15)[-1], GOAL) < 0.5


@each
def test_an_assigned_goal_is_flown_to_and_then_held(loop, plan, planner):
    flight = loop(plan, planner)
    flight.fly(3)
    flight.navigator.goal = [-1, 3, 2]
    assert math.dist(flight.fly(20)[-1], [-1, 3, 2]) < 0.5
    assert flight.navigator.yaw == pytest.approx(math.atan2(3, -6), abs=0.7)
    held = np.vstack([flight.fly(0.1) for _ in range(round(14 / flight.shield.period))])
    assert math.dist(held[-1], [-1, 3, 2]) < 0.05 and flight.navigator.gave_up is None


def test_what_cannot_be_obeyed_is_refused(plan_tables, cart_table):
    pilot = Autopilot("crazyflie", 12.0)
    navigator = Navigator(pilot, "RRT", GOAL)
    with pytest.raises(ValueError, match="goal must be finite"):
        navigator.goal = [np.nan, 0, 0]
    with pytest.raises(ValueError, match="read-only"):
        navigator.goal[0] = 3
    for name in ("planner", "yaw", "seed", "gaol"):
        with pytest.raises(AttributeError, match="only a Navigator's goal"):
            setattr(navigator, name, 1)
    with pytest.raises(ValueError, match="did you mean 'mpc'"):
        Navigator(pilot, "mcp", GOAL)
    with pytest.raises(ValueError, match="accelerates"):
        Navigator(Filter(plan_tables["point"], 0.1, 4.0), "mpc", GOAL)
    with pytest.raises(ValueError, match="three axes"):
        Navigator(Filter(cart_table, 0.1, 4.0), "rrt", GOAL)
    with pytest.raises(ValueError, match="action='velocity'"):
        Navigator(Filter(pilot.table, 0.1, 4.0, "control"), "rrt", GOAL)
    with pytest.raises(TypeError, match="an Autopilot, a Filter or a single env"):
        Navigator(pilot.table, "rrt", GOAL)


@pytest.mark.parametrize(
    "bad",
    [
        {"position": [np.inf, 0, 0]},
        {"position": [None, 0, 2]},
        {"obstacles": None},
        {"obstacles": [None]},
        {"walls": [WALLS[0], None]},
        {"obstacles": DOOR[:, ::-1]},
        {"obstacles": DOOR * np.nan},
        {"walls": WALLS[::-1]},
        {"movers": DOOR},
        {"claims": DOOR * np.nan},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_a_bad_value_asks_for_a_stop_and_only_a_wrong_shape_raises(loop, bad):
    navigator = loop("accelerating", "mpc").navigator
    good = {"position": START, "obstacles": (), "walls": WALLS}
    assert navigator.steer(**good)[0] > 0
    assert not navigator.steer(**good | bad).any() and next(iter(bad)) in navigator.reason
    assert navigator.steer(**good)[0] > 0 and not navigator.reason
    with pytest.raises(ValueError, match=next(iter(bad))):
        navigator.steer(**good | dict.fromkeys(bad, (1.0, 2.0)))


def test_a_planner_that_fails_asks_for_a_stop_and_is_tried_again(loop, caplog):
    answers = [[[np.nan] * 3]] * 3
    flight = loop("accelerating", lambda problem: answers.pop() if answers else [problem.goal])
    assert not flight.navigator.steer(START, (), WALLS).any()
    assert "the path must be finite" in flight.navigator.reason
    assert math.dist(flight.fly(10)[-1], GOAL) < 0.5 and len(caplog.records) == 1


@each
def test_infinite_walls_and_boxes_are_taken(loop, plan, planner):
    sky = np.array([[-np.inf, -np.inf, 0], [np.inf] * 3])
    wall = np.array([[[5, -np.inf, -np.inf], [6, 1, np.inf]]])
    assert math.dist(loop(plan, planner).fly(30, wall, sky)[-1], GOAL) < 0.5


@each
def test_walls_that_move_across_the_path_are_kept_to(loop, plan, planner):
    flight, pillar = loop(plan, planner, reach=12.0), np.array([[[9, -3, 0], [10, 0.5, 3.0]]])
    flight.fly(0.3, pillar)
    assert flight.navigator.path[:, 1].max() > 0.5
    track = flight.fly(40, pillar, np.array([[-3, -5, 0], [18, 1, 3]]))
    assert math.dist(track[-1], GOAL) < 0.5 and track[:, 1].min() < -3


def test_a_point_replans_from_the_plan_only_when_a_new_box_blocks_it(loop):
    asked = []
    flight = loop("point", lambda problem: asked.append(problem) or rrt_connect(problem), reach=20)
    boxes = np.array([[[6, 3, 0], [7, 4, 3.0]], [[3, -1, 0], [4, 1, 3]]])
    for known, replans in ((0, 1), (1, 1), (2, 2), (2, 2)):
        head = flight.shield.head[0]
        flight.fly(0.1, boxes[:known])
        assert len(asked) == 2 * replans  # Once for each rung.
        assert known != 2 or head[0] >= asked[2].start[0] > 0.05
    growth = np.array([[-1], [1]]) * (flight.shield.table.bounds[0] + 0.101)
    assert asked[2].obstacles == pytest.approx(boxes + growth)


def test_in_an_env_steer_and_act_are_one(make):
    flights = []
    for own_loop in (True, False):
        env = make(vehicle="crazyflie", physics="numba", world="open", sensing_range=12.0)
        env.reset(seed=0)
        vehicle = env.unwrapped
        navigator = Navigator(env, "mpc", vehicle.world.goal)
        for _ in range(30):
            senses = vehicle.state[::3], vehicle.obstacles, vehicle.walls
            action = navigator.steer(*senses) / navigator.speeds if own_loop else navigator.act()
            flights.append(env.step(action)[-1]["plan"])
    np.testing.assert_array_equal(flights[:30], flights[30:])
    assert flights[-1][0] - flights[0][0] > 5


def test_the_memory_is_every_box_once_in_range_but_those_seen_to_be_gone():
    rng, memory, position = np.random.default_rng(0), BoxMemory(), np.zeros(3)
    lows = rng.uniform(-6, 6, (60, 3))
    boxes, expected = np.stack([lows, lows + 0.5], axis=1), np.zeros(60, bool)
    for _ in range(100):
        position = (position + rng.normal(0, 1, 3)).clip(-6, 6)
        there, near = rng.random(60) < 0.8, gaps(position, boxes) <= 3
        expected[near] = there[near]
        told = there & (near | (rng.random(60) < 0.1))
        known = memory.update(rng.permutation(boxes[told]), position, 3.0, 0.0)
        assert sorted(known.tolist()) == sorted(boxes[expected | told].tolist())
    assert (expected & ~told).sum() > 5


@each
@pytest.mark.parametrize("near", ["box", "wall", "corner"])
def test_it_backs_away_from_what_appears_within_the_margin(loop, plan, planner, near):
    flight = loop(plan, planner, goal=[-1.5, 3, 1.5])
    gap = 0.1 + flight.shield.table.bounds[0, 0] / 2
    boxes = np.array([[[-1, gap, 0], [1, 1, 3]], [[-2, -1, 0], [-gap, 1, 3]]])
    boxes, walls = boxes[: {"wall": 0, "box": 1, "corner": 2}[near]], WALLS.copy()
    walls[1, 0] = gap if near == "wall" else walls[1, 0]
    flight.fly(0.1, boxes, walls)
    assert not flight.decision.guaranteed
    track = flight.fly(30, boxes, walls)
    assert math.dist(track[-1], [-1.5, 3, 1.5]) < 0.5 and flight.decision.guaranteed


def test_after_the_pilots_reset_it_sets_out_afresh(loop, linear_vehicle):
    flight = loop("accelerating", "rrt")
    first = flight.fly(4, BAY)
    flight.vehicle = linear_vehicle(flight.shield.table, START)
    flight.shield.reset(flight.vehicle.state, (), WALLS)
    np.testing.assert_array_equal(flight.fly(4, BAY), first)


@pytest.mark.filterwarnings("ignore:learned was trained for")
def test_the_learned_planner_flies_with_no_path_and_holds_the_goal(loop):
    flight = loop("accelerating", "learned", reach=12.0)
    assert math.dist(flight.fly(20, np.array([[[6, -1, 0], [7, 1, 3.0]]]))[-1], GOAL) < 0.5
    held = np.vstack([flight.fly(0.02) for _ in range(700)])
    assert math.dist(held[-1], GOAL) < 0.2
    assert flight.navigator.path is None and flight.navigator.gave_up is None


def test_a_box_within_only_the_fast_rungs_margin_is_passed_on_the_slow_one(loop):
    flight = loop("point", "rrt", goal=[6, 0, 1.5])
    flight.fly(2)
    slow, fast = flight.shield.table.bounds[:, 1]
    assert flight.decision.bound[1] == fast
    beside = np.array([[[0, 0.1 + (slow + fast) / 2, 0], [4, 1, 3]]])
    assert math.dist(flight.fly(20, beside)[-1], [6, 0, 1.5]) < 0.5 and flight.decision.guaranteed


def test_assigning_the_same_goal_again_costs_no_replan(loop):
    flight = loop("accelerating", "rrt")
    for _ in range(5):
        flight.navigator.goal = GOAL
        flight.fly(0.1)
    assert len(flight.navigator.latencies) == 1
