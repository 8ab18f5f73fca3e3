"""A plan that has something within its margin may leave it, and never goes nearer."""

import numpy as np
import pytest

import shields
from shields.space import Space, is_clear

WALLS, MARGIN = np.array([[-9.0] * 3, [9.0] * 3]), np.array([0.3, 0.3, 0.2])
PANEL = np.array([[[0.2, -1, -9], [0.3, 1, 9]]])


def gaps(points, boxes):
    """(points, boxes, 3): how far outside each box, on each axis."""
    points = np.reshape(points, (-1, 1, 3))
    return np.maximum(boxes[:, 0] - points, points - boxes[:, 1])


def test_a_step_that_is_leaving_nears_nothing_in_its_margin_and_enters_no_other():
    rng, answers = np.random.default_rng(0), []
    for _ in range(3000):
        low = rng.uniform(-1, 0.6, (3, 3))
        boxes = np.stack([low, low + rng.uniform(0, 0.6, (3, 3))], axis=1)
        step = rng.uniform(-1, 1, 3) * (rng.random(3) > 0.4)
        along = gaps(np.outer(np.linspace(0, 1, 200), step), boxes)
        near = (along[0] < MARGIN).all(axis=1)
        if is_clear(Space(boxes, WALLS, WALLS), np.zeros(3), step, MARGIN, True):
            assert (np.diff(along[:, near].clip(0), axis=0) >= -1e-12).all()
            assert (np.diff(along[:, near].max(axis=2), axis=0) >= -1e-12).all()
            assert not (along[:, ~near] < MARGIN - 1e-9).all(axis=2).any()
            answers.append(near.any() and step.any())
    assert sum(answers) > 100


@pytest.fixture(params=["point", "accelerating"])
def flight(request, plan_tables, linear_vehicle):
    table = plan_tables[request.param]
    shield, vehicle = shields.Filter(table, 0.25, 12.0), linear_vehicle(table)
    shield.reset(vehicle.state, [], WALLS)

    def flight(seconds, wish, obstacles, walls=WALLS):
        rows = []
        for _ in range(round(seconds / shield.period)):
            rows.append(shield.step(vehicle.state, wish, obstacles, walls))
            vehicle.fly(rows[-1].control)
        return shields.Decision(*map(np.array, zip(*rows, strict=True))), shield.reason

    return flight


@pytest.mark.parametrize(
    "near",
    [(PANEL, WALLS), ([], [[-9, -9, -9], [0.2, 9, 9]]), ([], [[-9, -9, -9], [-0.1, 9, 9]])],
    ids=["a box", "a wall", "a wall that has passed it"],
)
def test_it_backs_away_from_what_appeared_and_earns_the_guarantee_back(flight, near):
    pressing, reason = flight(2, [1, 0, 0], *near)
    assert not pressing.guaranteed.any() and "margin" in reason and not pressing.plan.any()
    leaving, reason = flight(3, [-0.3, 0.01, 0], *near)
    assert leaving.guaranteed[-1] and not reason and leaving.plan[-1, 0] < -0.5
    nearest = near[1][1][0] if len(near[0]) == 0 else 0.2
    assert (nearest - leaving.plan[leaving.guaranteed, 0] >= 0.25 + leaving.bound.min()).all()


def test_it_leaves_a_box_that_appeared_on_top_of_it_by_the_nearest_face(flight):
    box = [[[-0.1, -2, -2], [1.0, 2, 2]]]
    assert not flight(1, [1, 0, 0], box)[0].plan.any()
    assert flight(3, [-0.3, 0, 0], box)[0].guaranteed[-1]


def test_backing_away_keeps_the_full_margin_from_everything_else(flight):
    behind = np.array([[[-0.7, -9, -9], [-0.65, 9, 9]]])
    decided, _ = flight(4, [-1, 0, 0], np.concatenate([PANEL, behind]))
    room = gaps(decided.plan, behind)[:, 0, 0] - 0.25 - decided.bound[:, 0]
    assert 0 <= room.min() < 0.02 and decided.plan[-1, 0] < -0.01
    assert (np.diff(decided.plan[:, 0]) <= 0).all()


def test_a_blocked_way_out_withdraws_the_guarantee_at_once(plan_tables, linear_vehicle):
    table = plan_tables["accelerating"]
    shield, vehicle = shields.Filter(table, 0.1, 12.0), linear_vehicle(table)
    shield.reset(vehicle.state, [], WALLS)
    for _ in range(90):
        vehicle.fly(shield.step(vehicle.state, [1, 0, 0], [], WALLS).control)
    ahead = shield.head[0, 0] + 1.5
    wall = [[[ahead, -9, -9], [ahead, 9, 9]]]
    assert not shield.step(vehicle.state, [1, 0, 0], wall, WALLS).guaranteed
    assert "way out" in shield.reason


def test_an_obstacle_that_appears_behind_the_head_withdraws_it_too(plan_tables, linear_vehicle):
    table = plan_tables["accelerating"]
    shield, vehicle = shields.Filter(table, 0.1, 12.0), linear_vehicle(table)
    shield.reset(vehicle.state, [], WALLS * 9)
    for _ in range(190):
        vehicle.fly((last := shield.step(vehicle.state, [1, 0, 0], [], WALLS * 9)).control)
    ahead = last.plan[0] + 0.15 + table.bound[0] + 0.1  # Met halfway through the next period.
    assert shield.head[0, 0] > ahead + table.bound[0] + 0.1
    wall = [[[ahead, -9, -9], [ahead, 9, 9]]]
    assert not shield.step(vehicle.state, [1, 0, 0], wall, WALLS * 9).guaranteed
