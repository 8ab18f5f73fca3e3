"""The promises among movers, judged on the bound's box by plain geometry."""

import numpy as np
import pytest

from shields import Filter, MoverLimits

WALLS = np.array([[-30.0, -30, 0], [30, 30, 6]])
LOW = [[-np.inf] * 3, [np.inf, np.inf, 2.2]]
HALF, SPEED, SIDES = np.array([0.3, 0.3, 0.5]), np.array([2.0, 2.0, 1.0]), np.array([[-1], [1]])
START = np.array([0, 0, 2.0])


@pytest.fixture(params=["point", "accelerating"])
def table(request, plan_tables):
    return plan_tables[request.param]


@pytest.fixture
def chase(table, linear_vehicle):
    def chase(seed, region, reach=6.0, seconds=40, boxes=()):
        """A hunter that waits just out of sight, and an agent that flies at it or at random.

        Returns for each period the least gap from the bound's box, and the shield's flags.
        """
        rng, drone = np.random.default_rng(seed), linear_vehicle(table, START)
        shield = Filter(table, 0.1, reach, mover_limits=MoverLimits(SPEED, region))
        centre, period, rows = np.array([reach + 3, 0, 1.0]), shield.period, []
        shield.reset(drone.state, boxes, WALLS)
        for step in range(round(seconds / period)):
            toward = drone.position - centre
            if step % round(2 / period) == 0:
                wish, charging = rng.uniform(-1, 1, 3) - [0, 0, 0.5], rng.random() < 0.5
                ramming = rng.random() < 0.7
            action = [*-np.sign(toward[:2]), -0.5] if ramming else wish
            seen = (np.abs(toward) - HALF).max() <= reach
            decision = shield.step(
                drone.state, action, boxes, WALLS, [centre + SIDES * HALF] * int(seen)
            )
            flags = decision.guaranteed, shield.moving, shield.sheltered
            away = 1 if charging or np.abs(toward).max() > reach + 1 else [-1, -1, 1]
            after = centre + (away * toward * 9).clip(-SPEED * period, SPEED * period)
            after[2] = min(after[2], np.inf if region is None else 2.2 - HALF[2])
            rows.append((decision.plan, centre, decision.bound, *flags))
            drone.fly(decision.control)
            centre = after
        plans, centres, bounds, *flags = map(np.array, zip(*rows, strict=True))
        apart = np.abs(np.linspace((plans - centres)[:-1], (plans - centres)[1:], 9))
        gaps = (apart - HALF - bounds[:-1] - 0.1).max(axis=2).min(axis=0)
        return gaps, *(flag[:-1] for flag in flags), plans

    return chase


@pytest.mark.parametrize("reach", [2.0, 6.0])
def test_the_plan_is_at_rest_whenever_a_hunter_touches_the_bound(chase, reach):
    flights = [chase(seed, None, reach) for seed in range(3)]
    gaps, guaranteed, moving, sheltered = (np.hstack([f[i] for f in flights]) for i in range(4))
    assert 0 <= gaps[moving].min() < 0.35 and gaps[guaranteed].min() >= 0
    assert gaps.min() < -0.2 and moving.mean() > 0.2 and not sheltered.any()


@pytest.mark.parametrize("reach", [4.0, 6.0])
def test_with_a_refuge_no_hunter_ever_touches_the_bound(chase, reach):
    slab = [[[1.5, -9, 2.8], [9, 9, 2.9]]]  # There is no climbing from under this.
    for seed in range(3):
        gaps, guaranteed, _, sheltered, plans = chase(seed, LOW, reach, boxes=slab * (seed == 0))
        assert sheltered.all() and guaranteed.all() and 0 <= gaps.min() < 0.3
        assert plans[:, 2].min() < 2.1 < 2.4 < plans[:, 2].max()


@pytest.mark.parametrize(("gap", "sheltered"), [(-0.05, False), (0.05, True)])
def test_a_refuge_is_gained_only_if_the_lead_can_still_be_flown(
    plan_tables, linear_vehicle, gap, sheltered
):
    """As a low ceiling ends, a slow mover appears behind the drone. The plan's head is far off."""
    table, low_room = plan_tables["accelerating"], WALLS.clip(max=[99, 99, 2.5])
    shield = Filter(table, 0.1, 6, mover_limits=MoverLimits([0.01, 0, 0], LOW))
    drone = linear_vehicle(table, START)
    shield.reset(drone.state, (), low_room)
    for _ in range(round(2 / shield.period)):
        drone.fly((last := shield.step(drone.state, [1, 0, 0], (), low_room)).control)
    assert not shield.sheltered
    plan = last.plan + shield.head[1] * shield.period
    behind = plan - [table.bound[0] + 0.1 + HALF[0] + gap, 0, 0.5]
    shield.step(drone.state, [1, 0, 0], (), WALLS, [behind + SIDES * HALF])
    assert shield.sheltered == sheltered


def test_a_refuge_may_lie_to_the_side(table, linear_vehicle):
    road, low_room = [[1, -99, -99], [9, 99, 99]], WALLS.clip(max=[99, 99, 3])
    shield = Filter(table, 0.1, 6, mover_limits=MoverLimits([0.1, 2, 0], road))
    drone, car, places = linear_vehicle(table, START), np.array([[1, 14, 0], [3, 18, 3.0]]), []
    shield.reset(drone.state, (), low_room)
    for _ in range(round(9 / shield.period)):
        decision = shield.step(drone.state, [1, 0, 0], (), low_room, [car] * int(car[0, 1] <= 6))
        drone.fly(decision.control)
        places.append(decision.plan[0] + decision.bound[0] + 0.1)
        car = car - [0, 2 * shield.period, 0]
        assert decision.guaranteed
    assert max(places) > 1.3 and places[round(7.5 / shield.period)] <= 1


BOX = np.array([4.0, 0, 1]) + SIDES * HALF


@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        ([BOX], lambda stride: [BOX - stride], True),
        ([BOX, BOX + 0.4], lambda stride: [BOX + 0.4, BOX + stride], True),
        ([BOX], lambda _: [], True),
        ([], lambda _: [BOX + [2.29, 0, 0]], True),  # noqa: RUF005
        ([BOX], lambda stride: [BOX - 1.01 * stride], False),
        ([], lambda _: [BOX], False),
        ([BOX + [0, 0, 0.7]], lambda _: [BOX + [0, 0, 0.701]], False),  # noqa: RUF005
    ],
    ids=["limit", "order", "gone", "edge", "too fast", "from nowhere", "out of its region"],
)
def test_a_mover_that_breaks_its_limits_drops_the_guarantee(
    table, linear_vehicle, before, after, kept
):
    shield, drone = (
        Filter(table, 0.1, 6, mover_limits=MoverLimits(SPEED, LOW)),
        linear_vehicle(table, START),
    )
    shield.reset(drone.state, (), WALLS, before)
    assert shield.step(drone.state, [0, 0, 0], (), WALLS, before).guaranteed
    decision = shield.step(drone.state, [0, 0, 0], (), WALLS, after(SPEED * shield.period))
    assert decision.guaranteed == kept and np.isfinite(decision.control).all()
    assert shield.step(drone.state, [0, 0, 0], (), WALLS).guaranteed


def test_each_kind_has_its_own_limits(table, linear_vehicle):
    kinds, near = [MoverLimits([0, 0, 0]), MoverLimits(SPEED)], [BOX - [2.5, 0, -1]]
    reached = []
    for kind in (0, 1):
        shield, drone = Filter(table, 0.1, 6, mover_limits=kinds), linear_vehicle(table, START)
        shield.reset(drone.state, (), WALLS, near, [kind])
        for _ in range(round(4 / shield.period)):
            drone.fly(
                (decision := shield.step(drone.state, [1, 0, 0], (), WALLS, near, [kind])).control
            )
        reached.append(1.2 - 0.1 - decision.bound[0] - decision.plan[0])
    assert 0 <= reached[0] < 0.06 and reached[1] > 0.2


def test_bad_input_is_named(plan_tables):
    table, state = plan_tables["accelerating"], np.array([0, 0, 0, 0, 0, 0, 2, 0, 0.0])
    with pytest.raises(
        ValueError, match=r"too short among movers of 3 m/s: the minimum is 1\.41 m"
    ):
        Filter(table, 0.1, 1.4, mover_limits=MoverLimits([3, 3, 0]))
    for limits, message in [
        (MoverLimits([1, 1]), "speed must have shape"),
        (MoverLimits([1, -1, 1]), "negative"),
        (MoverLimits(SPEED, WALLS[::-1]), "region must be"),
        ([3, 3, 0], "must be a MoverLimits"),
    ]:
        with pytest.raises(ValueError, match=message):
            Filter(table, 0.1, 6, mover_limits=limits)
    with pytest.raises(ValueError, match="no mover_limits"):
        Filter(table, 0.1, 6).reset(state, (), WALLS, [BOX])
    shield = Filter(table, 0.1, 6, mover_limits=[MoverLimits(SPEED)] * 2)
    shield.reset(state, (), WALLS)
    for movers, kinds, message in [
        ([BOX * np.nan], [0], "movers and walls"),
        ([BOX], None, "kinds"),
        ([BOX], [2], "kinds must be indices"),
    ]:
        with pytest.raises(ValueError, match=message):
            shield.read(state, (), WALLS, movers, kinds)
        assert not shield.step(state, [0, 0, 0], (), WALLS, movers, kinds).guaranteed
        assert message in shield.reason
    with pytest.raises(ValueError, match="too short among movers"):
        shield.configure(0.1, 1.0)
    with pytest.raises(ValueError, match="in flight"):
        shield.expect(None)


def test_an_unseen_mover_at_the_edge_of_sight_limits_the_speed(table, linear_vehicle):
    """One that is first seen as it charges finds the plan at rest. Far sight allows more speed."""
    speeds = []
    for reach in (3.0, 9.0):
        shield = Filter(table, 0.1, reach, mover_limits=MoverLimits([6, 0, 0]))
        drone, lead = linear_vehicle(table, START), shield.parameters.plan.lead
        shield.reset(drone.state, (), WALLS)
        for _ in range(round(3 / shield.period)):
            drone.fly((decision := shield.step(drone.state, [1, 0, 0], (), WALLS)).control)
        speeds.append(speed := shield.head[1, 0])
        braking = speed / 1.5 if lead else 0.0
        closing = (6 + speed) * (lead + 1) * shield.period + (6 + speed / 2) * braking
        assert decision.guaranteed and closing <= reach - decision.bound[0] - 0.1 + 0.07
    assert 0 < speeds[0] <= speeds[1]
    blind = Filter(table, 0.1, 9.0, mover_limits=MoverLimits([6, 0, 0]))
    blind.reset(linear_vehicle(table, START).state, (), WALLS)
    blind.parameters = blind.parameters._replace(sensing_range=0.45)  # Too short to be accepted.
    decision = blind.step(linear_vehicle(table, START).state, [1, 0, 0], (), WALLS)
    assert not decision.guaranteed and not blind.head[1].any()


def test_a_claim_holds_the_escape(table, linear_vehicle):
    shield, drone = (
        Filter(table, 0.1, 6, mover_limits=MoverLimits(SPEED, LOW)),
        linear_vehicle(table, START),
    )
    shield.reset(drone.state, (), WALLS)
    bound = shield.step(drone.state, [0, 0, 0], (), WALLS).bound
    assert shield.sheltered and shield.claim[1, 2] > 2.2 + 2 * (bound[2] + 0.1)
