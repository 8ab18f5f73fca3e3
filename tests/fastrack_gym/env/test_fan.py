"""The fan, against the shield's own geometry and closed forms."""

import gymnasium as gym
import numpy as np
import pytest

from fastrack_gym import FreeSpace
from fastrack_gym.env import fan as summary
from fastrack_gym.env import fan_channels as channels
from fastrack_gym.env.fan import (
    FAN_MEMORY,
    FAN_SIZE,
    SUMMARY,
    describe,
    fan_space,
    make_fan,
    sharpen,
)
from fastrack_gym.env.fan_rays import GOAL_RAY, RAYS
from fastrack_gym.shipped import load_table
from shields.geometry import is_free
from shields.movers import MoverLimits, Traffic, stack_limits
from shields.parameters import make_parameters

NONE, WALLS = np.zeros((0, 2, 3)), np.array([[-50.0] * 3, [50.0] * 3])


def fan_of(table="crazyflie", sensing_range=12.0):
    return make_fan(make_parameters(load_table(table), 0.25, sensing_range), 0.1)


def look(fan, at, goal, obstacles=NONE, walls=WALLS, velocity=(0, 0, 0), **given):
    """The table of channels, and the summary."""
    head, out = np.array([at, velocity], float), np.empty(FAN_SIZE, np.float32)
    given = {"traffic": None, "claims": NONE, "memory": np.zeros(FAN_MEMORY), "step": 0} | given
    ends = given["step"], np.array(goal, float), head[0]
    rest = given["traffic"], given["claims"], given["memory"]
    describe(fan, head, head[1], *ends, obstacles, walls, *rest, out)
    assert out in fan_space()
    return out[:-SUMMARY].reshape(-1, RAYS), out[-SUMMARY:]


def is_exact(start, direction, length, whole, boxes, walls, margin):
    """Whether the shield allows all but 0.1 mm of the length, and unless it is whole, no more."""
    short, long = (direction * max(length + change, 0.0) for change in (-1e-4, 1e-4))
    allowed = is_free(start, short, boxes, walls, margin)
    return allowed and (length > whole - 1e-4 or not is_free(start, long, boxes, walls, margin))


@pytest.mark.parametrize("seed", range(8))
def test_rays_and_branches_end_where_the_shield_would_stop_the_plan(seed):
    rng, fan = np.random.default_rng(seed), fan_of(*[("crazyflie", 12), ("certified", 5)][seed % 2])
    at, margin = rng.uniform(-1e4, 1e4, 3), fan.margins[0]
    centres, halves = at + rng.uniform(-9, 9, (150, 3)), rng.uniform(0, 1, (150, 3)) ** 3
    boxes = np.stack([centres - halves, centres + halves], axis=1)
    boxes = boxes[(np.abs(centres - at) > halves + margin).any(axis=1)]
    walls = at + np.array([[-20, -3, -2], [8, 20, 20]])
    goal = at + ([0.01, 0, 9] if seed == 0 else rng.normal(0, 10, 3))
    table, _ = look(fan, at, goal, boxes, walls)

    rays, rooms = fan.rays, table[channels.ROOM].astype(float) ** 2 * fan.length
    sensed = np.clip(at + np.outer([-1, 1], fan.sight), *walls)
    directions = table[channels.ACTION :].T * fan.speeds
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    assert directions[GOAL_RAY] == pytest.approx((goal - at) / np.linalg.norm(goal - at), abs=1e-6)
    assert 0.1 < np.mean(rooms < fan.length - 0.01) < 1
    for direction, room in zip(directions, rooms, strict=True):
        assert is_exact(at, direction, room, fan.length, boxes, sensed, margin)
    assert (rays.onward < rays.whole).any()
    for fork, onward, whole in zip(at + rays.forks.T, rays.onward, rays.whole, strict=True):
        direction = (goal - fork) / np.linalg.norm(goal - fork)
        assert is_exact(fork, direction, float(onward), whole, boxes, at + WALLS, margin)


def test_a_plan_that_touches_a_face_still_sees_along_it_and_away():
    fan, wall = fan_of("certified"), np.array([[[3.0, -40, -40], [4, 40, 40]]])
    table, _ = look(fan, [3 - fan.margins[0, 0] - 1e-9, 0, 0], [9, 0, 0], wall)
    into = table[channels.ACTION] > 1e-6
    assert table[channels.ROOM, into].max() < 1e-3 and table[channels.ROOM, ~into].min() > 0.99


def test_the_plan_can_stop_from_the_speed_that_a_ray_gives():
    fan = fan_of()
    table, rest = look(fan, [0, 0, 0], [30, 0, 0], np.array([[[4.0, -9, -9], [5, 9, 9]]]))
    speed = table[channels.STOP, GOAL_RAY] * 5
    assert speed * 0.1 + speed**2 / (2 * 1.5) == pytest.approx(4 - fan.margins[0, 0], abs=1e-4)
    assert not rest[summary.GOAL_IN_SIGHT]


def test_a_point_plan_sees_the_whole_of_a_tile_that_reaches_into_range():
    fan, tile = fan_of("certified", 2.0), np.array([[[1.9, 0, -9], [4.9, 3, 9]]])
    table, _ = look(fan, [0, 0, 0], [30, 0, 0], tile)
    beyond = GOAL_RAY + 8  # 70° to the left: it meets the tile's face outside the sensed cube.
    length = (1.9 - fan.margins[0, 0]) / np.cos(np.radians(70))
    assert length * np.sin(np.radians(70)) > 2
    assert table[channels.ROOM, beyond] ** 2 * fan.length == pytest.approx(length, abs=1e-4)


def test_a_sharpened_wish_turns_at_full_acceleration_while_the_plan_speeds_up(make):
    env = make(vehicle="crazyflie", physics="plan", world="open", sensing_range=12.0)
    fan, shield, wanted = fan_of(), env.get_wrapper_attr("filter"), np.array([4.0, 0.6, 0])
    env.reset(seed=0)
    for _ in range(3):  # At 1.5 m/s², both axes gain 0.45 m/s. Unsharpened, y would gain 0.07.
        env.step(sharpen(fan, shield.head[1], wanted) / fan.speeds)
    assert shield.head[1] == pytest.approx([0.45, 0.45, 0], abs=1e-5)
    assert (sharpen(fan_of("certified"), -wanted, wanted) == wanted).all()


def test_steps_that_are_not_observed_change_no_flight_and_leave_a_trail():
    arguments = {"physics": "plan", "observation": "fan", "max_episode_steps": 200}
    seen, unseen = (gym.make_vec("FaSTrackQuad-v0", 8, **arguments) for _ in range(2))
    actions = np.sign(seen.reset(seed=0)[0][:, channels.ACTION * RAYS + GOAL_RAY, None]) * [1, 0, 0]
    unseen.reset(seed=0)
    for step in range(1, 201):
        unseen.fleet.observed = step % 7 == 0
        (one, reward, *_), (other, same, *_) = seen.step(actions), unseen.step(actions)
        assert (reward == same).all()
        if unseen.fleet.observed or step == 200:  # An episode's end is always observed.
            assert (one[:, :RAYS] == other[:, :RAYS]).all()
            visits = summary.VISITS - SUMMARY
            assert other[:, visits] == pytest.approx(one[:, visits], abs=0.1)


def test_a_quarter_turn_of_the_world_changes_only_the_actions():
    fan, turn = fan_of(), np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    boxes = np.array([[[3.0, -1, -2], [4, 0.3, 1]], [[6, 2, -9], [7, 3, 9]]])
    goal, velocity = np.array([20.0, 3, 1]), np.array([2.0, 1, 0.3])
    table, rest = look(fan, [0, 0, 0], goal, boxes, velocity=velocity)
    turned = look(fan, [0, 0, 0], goal @ turn, np.sort(boxes @ turn, 1), velocity=velocity @ turn)
    assert turned[0][: channels.FEATURES] == pytest.approx(table[: channels.FEATURES], abs=1e-4)
    actions = table[channels.ACTION :].T @ turn
    assert np.allclose(turned[0][channels.ACTION :].T, actions, atol=1e-6)
    assert turned[1] == pytest.approx(rest, abs=1e-5)


def test_a_pole_that_the_velocity_must_cross_limits_the_sweep():
    pole = np.array([[[3.0, 1.4, -40], [3.2, 1.6, 40]]])
    table, _ = look(fan_of(), [0, 0, 0], [30, 0, 0], pole, velocity=[3, 0, 0])
    beyond, mirrored = GOAL_RAY + 7, GOAL_RAY - 7  # 52° to the left and to the right.
    assert table[channels.ROOM, beyond] == table[channels.SWEEP, mirrored] == pytest.approx(1)
    assert table[channels.SWEEP, beyond] == pytest.approx(np.sqrt(2.8 / 11.43), abs=0.03)


def test_it_sees_claims_and_where_movers_may_come():
    fan, box = fan_of(), np.array([[[8.0, -1, -1], [9, 1, 1]]])
    limits, kinds = stack_limits(MoverLimits([1, 1, 0]), 3), np.zeros(1, np.int64)
    traffic = Traffic(limits, np.zeros(3), box, kinds, box, kinds)
    for given, face in (({"claims": box}, 8), ({"traffic": traffic}, 8 - (fan.lead + 0.5))):
        room = look(fan, [0, 0, 0], [30, 0, 0], **given)[0][channels.ROOM, GOAL_RAY]
        assert room**2 * fan.length == pytest.approx(face - fan.margins[0, 0], abs=1e-4)


def test_a_ladder_shows_a_narrow_gap_once_the_plan_gets_nowhere():
    fan, memory = fan_of("adaptive", 3.0), np.zeros(FAN_MEMORY)
    gap = np.array([[[1.5, 0.6, -9], [2, 9, 9]], [[1.5, -9, -9], [2, -0.6, 9]]])
    rooms = [
        look(fan, [0, 0, 0], [9, 0, 0], gap, step=step, memory=memory)[1][summary.GOAL_ROOM]
        for step in range(100)
    ]
    assert rooms[0] ** 2 * fan.length == pytest.approx(1.5 - fan.margins[-1, 0], abs=1e-4)
    assert rooms[-1] == pytest.approx(1)


def test_it_remembers_where_the_plan_has_been_until_the_next_flight():
    fan, memory = fan_of(), np.zeros(FAN_MEMORY)
    for step in range(200):
        table, _ = look(fan, [0, min(step / 50, 3), 0], [40, 3, 0], step=step, memory=memory)
    assert table[channels.VISITED, GOAL_RAY - 9] > table[channels.VISITED, GOAL_RAY + 9] + 0.3
    again = look(fan, [0, 3, 0], [40, 3, 0], step=199, memory=memory)[0]
    fresh = look(fan, [0, 3, 0], [40, 3, 0], memory=memory)[0]
    assert (again == table).all() and (fresh == look(fan, [0, 3, 0], [40, 3, 0])[0]).all()


def test_rays_keep_to_the_free_part_of_a_map_and_branches_hope():
    fan, space, known = fan_of(), FreeSpace(resolution=0.25), np.array([[-2.0, -1, -1], [4, 3, 2]])
    space.clear(known)
    mapped, walled = (
        look(fan, [0, 0, 0], [9, 1, 0], space.snapshot()),
        look(fan, [0, 0, 0], [9, 1, 0], walls=known),
    )
    assert mapped[0] == pytest.approx(walled[0], abs=1e-4)
    assert mapped[0][channels.ROOM].max() < 0.7 and mapped[0][channels.ONWARD].min() == 1
