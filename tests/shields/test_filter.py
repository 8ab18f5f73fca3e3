"""The filter on its own, around a cart whose exact flight the tests work out."""

import copy
import subprocess
import sys

import numpy as np
import pytest

import shields
from shields import Filter

WALLS, NOTHING = [[-3.0], [3.0]], []


def flown(state, control, wind=0.0):
    (x, v), push = state, float(control[0])
    return np.array([x + 0.1 * (v + wind) + 0.005 * push, v + 0.1 * push])


@pytest.fixture
def shield(cart_table):
    shield = Filter(cart_table, body_radius=0.15, sensing_range=2.0)
    shield.reset([0, 0], NOTHING, WALLS)
    return shield


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("action", ["velocity", "control"])
def test_a_hostile_driver_in_a_hostile_wind_stays_within_the_bound(cart_table, action, dtype):
    shield, rng = Filter(cart_table, 0.15, 2.0, action, dtype=dtype), np.random.default_rng(0)
    state, box, worst, places, overrides = np.zeros(2), [[[1.0], [1.0]]], 0, [], 0
    shield.reset(state, box, WALLS)
    for step in range(4000):
        if step % 100 == 0 or rng.random() < 0.02:
            wish = rng.choice([-3.0, 3.0], 1)
        decision = shield.step(state, wish, box, WALLS)
        error = state[0] - decision.plan[0]
        assert decision.guaranteed and decision.control.dtype == dtype
        assert decision.intervened or not decision.overridden
        worst, overrides = (
            max(worst, abs(error) / decision.bound[0]),
            overrides + decision.overridden,
        )
        state = flown(state, decision.control, np.copysign(0.05, error))
        places.append(state[0])
    assert 0.7 < worst <= 1 and overrides > 10
    assert -2.85 < min(places) < -2.5 and 0.5 < max(places) < 0.85


def test_the_plan_is_that_of_the_states_time_and_keeps_its_speed_limit(shield):
    state = np.zeros(2)
    for step in range(20):
        decision = shield.step(state, [7.0], NOTHING, WALLS)
        assert decision.plan == pytest.approx([0.05 * step]) and shield.head[0] > decision.plan
        state = flown(state, decision.control)


@pytest.mark.parametrize(
    ("state", "obstacles", "message"),
    [([0, 1.9], NOTHING, "outside the table's safe set"), ([0, 0], [[[0.2], [1]]], "no room")],
)
def test_an_unsafe_start_is_refused_and_cannot_be_flown(shield, state, obstacles, message):
    with pytest.raises(ValueError, match=message):
        shield.reset(state, obstacles, WALLS)
    with pytest.raises(RuntimeError, match="reset before step"):
        shield.step([0, 0], [0], NOTHING, WALLS)


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *(("state", bad) for bad in ([0], "here")),
        *(("action", bad) for bad in ([0, 0], "up")),
        *(("obstacles", bad) for bad in ([[1, 2]], 7)),
        ("walls", [-3, 3]),
    ],
)
def test_a_wrong_shape_or_type_is_named_and_changes_nothing(shield, name, bad):
    good = {"state": [0, 0], "action": [1], "obstacles": NOTHING, "walls": WALLS}
    shield.step(**good)
    twin = copy.deepcopy(shield)
    with pytest.raises(ValueError, match=name):
        shield.step(**good | {name: bad})
    np.testing.assert_equal(shield.step(**good), twin.step(**good))


@pytest.mark.parametrize("mode", ["velocity", "control"])
@pytest.mark.parametrize(
    ("name", "bad"),
    [
        *(("state", bad) for bad in ([np.nan, 0], [0, np.inf], None)),
        *(("action", bad) for bad in ([np.nan], [np.inf], None)),
        *(("obstacles", bad) for bad in ([[[2], [1]]], [[[np.nan], [1]]], None)),
        *(("walls", bad) for bad in ([[3], [-3]], [[np.nan], [3]], None)),
        *(("movers", bad) for bad in ([[[2], [2.5]]], None)),
    ],
    ids=str,
)
def test_a_bad_value_brakes_and_is_named(cart_table, caplog, mode, name, bad):
    shield, state = Filter(cart_table, 0.15, 2.0, mode), np.zeros(2)
    shield.reset(state, NOTHING, WALLS)
    for step in range(80):
        good = {"state": state, "action": [1], "obstacles": NOTHING, "walls": WALLS}
        decision = shield.step(**good | ({name: bad} if step >= 20 else {}))
        assert decision.guaranteed == (step < 20 or name == "action") == (not shield.reason)
        state = flown(state, decision.control)
    assert name in shield.reason + caplog.text and decision.intervened
    assert abs(state[1]) < 0.01 and 0.5 < state[0] < 1.2
    assert shield.step(state, [1], NOTHING, WALLS).guaranteed
    if name not in ("state", "action"):
        with pytest.raises(ValueError, match=name):
            shield.reset(**{"state": [0, 0], "obstacles": NOTHING, "walls": WALLS} | {name: bad})


def test_a_controller_that_fails_is_replaced_by_braking(cart_table):
    shield = Filter(cart_table, 0.15, 2.0, controller=lambda *_: [np.nan])
    shield.reset([0, 0.1], NOTHING, WALLS)
    decision = shield.step([0, 0.1], [1], NOTHING, WALLS)
    assert decision.guaranteed and decision.control[0] < 0 and not shield.head.any()


def test_a_claim_that_is_no_box_brakes(shield):
    walls = shield.cell([[[np.nan], [1]]], WALLS)
    assert not shield.step([0, 0], [1], NOTHING, walls).guaranteed and not shield.head.any()


def test_an_assigned_attribute_is_obeyed_or_refused(shield):
    for name in ("table", "action", "controller", "enabled", "dtype", "period"):
        with pytest.raises(AttributeError, match=name):
            setattr(shield, name, getattr(shield, name))
    with pytest.raises(ValueError, match="too short"):
        shield.sensing_range = 0.1
    with pytest.raises(ValueError, match="in flight"):
        shield.mover_limits = shields.MoverLimits([1.0])
    box = [[[0.5], [1.0]]]
    assert shield.step([0, 0], [0], box, WALLS).guaranteed
    shield.body_radius = 0.45
    assert not shield.step([0, 0], [0], box, WALLS).guaranteed


@pytest.mark.parametrize("first", [True, False])
def test_a_state_outside_the_set_is_not_guaranteed_and_holds_the_plan(shield, first):
    if not first:
        shield.step([0, 0], [0], NOTHING, WALLS)
    beyond = [shield.table.bound[0] + 0.005, -0.4]  # It would be back inside after one period.
    decision = shield.step(beyond, [1], NOTHING, WALLS)
    assert not decision.guaranteed and not shield.head.any()


def test_a_state_that_drifts_out_of_the_set_is_noticed_when_its_period_is_reviewed(shield):
    shield, state = Filter(shield.table, 0.15, 2.0, "control"), np.zeros(2)
    shield.reset(state, NOTHING, WALLS)
    for _ in range(100):  # A drift so little beyond the game's that each period looks possible.
        shield.decide(shield.read(state, NOTHING, WALLS), [-1 if shield.elapsed % 4 < 2 else 1])
        state = flown(state, shield.decision().control, np.copysign(0.062, shield.offset[0]))
        before = shield.decision().guaranteed
        shield.review(shield.read(state, NOTHING, WALLS))
        if not shield.decision().guaranteed:
            break
    assert before and "strayed" in shield.reason


def test_an_obstacle_that_appears_within_the_bound_drops_the_guarantee(shield):
    assert not shield.step([0, 0], [1], [[[0.2], [1]]], WALLS).guaranteed
    assert shield.step([0, 0], [1], NOTHING, WALLS).guaranteed


def test_the_example_is_short_and_never_imports_gymnasium(root):
    example = root / "examples" / "plain_loop.py"
    code = (
        f"import runpy, sys; runpy.run_path({str(example)!r}); sys.exit('gymnasium' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "short of the obstacle" in done.stdout, done.stderr
    assert example.read_text().count("\n") < 30


def test_a_shipped_name_points_to_where_it_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"fastrack_gym\.load_table\('certified'\)"):
        shields.Filter("certified", 0.1, 2.0)
