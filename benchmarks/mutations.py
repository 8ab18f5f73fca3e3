"""Break each safety rule on purpose, one at a time, and see that a test fails.

python benchmarks/mutations.py ["words in a rule's name" ...]

It works on a copy of the checkout. Each break compiles anew, so the whole run takes about half an
hour. Exits with 1 if the tests miss a break, or if they fail with none.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Break(NamedTuple):
    """In `file`, `rule` becomes `broken`. `tests` is a test file, then an expression for `-k`."""

    name: str
    file: str
    rule: str
    broken: str
    tests: str


STEP, SETS, POINT = "shields/step.py", "shields/methods/safe_sets.py", "shields/plans/point.py"
PROOF, BRAKING = "shields/methods/polytope/check.py", "shields/plans/accelerating.py"
WRAPPER, TUBE = "shields/wrapper.py", "shields/methods/tube/rule.py"
ON_FILTER, ON_WRAPPER = "shields/test_filter.py", "shields/test_wrapper.py"
ON_PROOF, ON_BRAKING = (
    "shields/methods/polytope/test_check.py",
    "shields/plans/test_accelerating.py",
)
REACH, ON_REACH = "shields/reach.py", "shields/test_reach.py"
ON_CELLS, ON_SWARM = "shields/test_cells.py", "fastrack_gym/env/test_swarm.py"
ON_PHYSICS = "fastrack_gym/vehicle/test_physics.py"
OBSERVER, ON_MONITOR = "shields/monitor/observer.py", "shields/monitor/test_monitor.py"
GEOMETRY, ON_SPACE = "shields/geometry.py", "shields/test_space.py"
CLOCK, TIMING, ON_TIMING = "shields/clock.py", "shields/timing.py", "shields/test_timing.py"
FILTER, MAPS = "shields/filter.py", "fastrack_gym/worlds/maps"
NAVIGATOR = "fastrack_gym/planners/navigator.py"
ON_NAVIGATOR = "fastrack_gym/planners/test_navigator.py"

BREAKS = [
    Break(
        "the starting state is not checked",
        STEP,
        "if begin(shield.method, shield, state, rung) or",
        "if True or",
        f"{ON_FILTER} unsafe_start",
    ),
    Break(
        "the start needs no room",
        STEP,
        "if not shield.enabled or has_room(",
        "if True or has_room(",
        f"{ON_FILTER} unsafe_start",
    ),
    Break(
        "a state changed between steps is trusted",
        STEP,
        "        status.tracking = _is_tracking(shield, state)",
        "        pass",
        f"{ON_FILTER} outside_the_set",
    ),
    Break(
        "the state is not checked after a step",
        STEP,
        "_is_tracking(shield, state)\n    status.obstructed",
        "True\n    status.obstructed",
        f"{ON_FILTER} drifts_out",
    ),
    Break(
        "the room is not checked after a step",
        STEP,
        "status.obstructed |= not has_room(",
        "has_room(",
        f"{ON_WRAPPER} within_a_step",
    ),
    Break(
        "too much wind goes unnoticed", STEP, "disturb(status, GUST)", "pass", f"{ON_WRAPPER} wind"
    ),
    Break(
        "every plan step is accepted",
        POINT,
        "if not slide(space, state.plan,",
        "if False and not slide(space, state.plan,",
        f"{ON_FILTER} hostile",
    ),
    Break(
        "the safe control is ignored",
        SETS,
        "control[index] = safe[index]\n    return",
        "pass\n    return",
        f"{ON_FILTER} hostile",
    ),
    Break(
        "the body is left out of the margin",
        "shields/parameters.py",
        "bounds[:usable] + radius",
        "bounds[:usable]",
        f"{ON_FILTER} hostile",
    ),
    Break(
        "too short a sensing range passes",
        "shields/parameters.py",
        "needed = 2 * bounds",
        "needed = bounds",
        f"{ON_WRAPPER} does_not_fit",
    ),
    Break(
        "the safe interval forgets the wind",
        "shields/methods/polytope/rule.py",
        " - np.abs(safe.normals) @ game.slop",
        "",
        f"{ON_WRAPPER} brute_force",
    ),
    Break(
        "boxes with NaN corners pass",
        "shields/readings.py",
        "if not _well_formed(",
        "if False and not _well_formed(",
        f"{ON_FILTER} bad_value",
    ),
    Break(
        "the body's size is read only once",
        WRAPPER,
        'facts == getattr(self, "_facts", None)',
        'hasattr(self, "_facts")',
        f"{ON_WRAPPER} grows",
    ),
    Break(
        "another period passes",
        WRAPPER,
        "if not math.isclose(",
        "if False and not math.isclose(",
        f"{ON_WRAPPER} does_not_fit",
    ),
    Break(
        "other control limits pass", WRAPPER, "rtol=1e-6", "rtol=9", f"{ON_WRAPPER} does_not_fit"
    ),
    Break(
        "wrappers are bypassed in silence",
        WRAPPER,
        "        _warn_of_wrappers(env)\n",
        "",
        f"{ON_WRAPPER} bypass",
    ),
    Break(
        "the proof skips the domain between samples",
        PROOF,
        "inside.all(),",
        "True,",
        f"{ON_PROOF} checked_box",
    ),
    Break(
        "the proof skips invariance",
        PROOF,
        "(least <= most).all() &",
        "True |",
        f"{ON_PROOF} harder_game",
    ),
    Break(
        "the proof skips the residual",
        PROOF,
        "(gap <= safe.residual).all()",
        "True",
        f"{ON_PROOF} doctored",
    ),
    Break(
        "the proof forgets motion between samples",
        PROOF,
        "acceleration * period**2 / 8",
        "0",
        f"{ON_PROOF} padded and certified",
    ),
    Break(
        "the proof accepts jumps",
        "shields/games/residual.py",
        "if not _positive(",
        "if False and not _positive(",
        "shields/games/test_residual.py jump",
    ),
    Break(
        "verify accepts an understated bound",
        "shields/tables/verify.py",
        "if bound > safe.bound[0]:",
        "if False:",
        f"{ON_PROOF} understated",
    ),
    Break(
        "a damaged table loads",
        "shields/tables/hdf5.py",
        'if attributes["sha256"] !=',
        'if False and attributes["sha256"] !=',
        "shields/tables/test_hdf5.py ",
    ),
    Break(
        "the cache ignores imports",
        "shields/kernel_cache.py",
        "waiting += set(_read(module)[1]) - found",
        "pass",
        "shields/test_kernel_cache.py cache",
    ),
    Break(
        "the plan needs no room to brake",
        BRAKING,
        "_braking_periods(plan, following, spare), step)",
        "0, step)",
        f"{ON_BRAKING} distance",
    ),
    Break(
        "the plan leaves sensed space",
        STEP,
        "sight = shield.sensing_range -",
        "sight = 1e9 -",
        f"{ON_BRAKING} sensing_range",
    ),
    Break(
        "the plan flies on after a lapse",
        BRAKING,
        "if may_leave_way_out(status) and _improve(",
        "if _improve(",
        f"{ON_BRAKING} strays",
    ),
    Break(
        "a new obstacle ahead goes unnoticed",
        BRAKING,
        "status.obstructed |= not is_still_clear(",
        "is_still_clear(",
        f"{ON_SPACE} behind_the_head",
    ),
    Break(
        "the tube's monitor leaves no room for noise",
        TUBE,
        "tube.bound[0] - _position_noise(part)",
        "tube.bound[0]",
        "shields/methods/tube/test_rule.py ",
    ),
    Break(
        "contact is only at substeps",
        "fastrack_gym/vehicle/contact.py",
        "return squared <= radius * radius, False",
        "return False, False",
        f"{ON_PHYSICS} swept",
    ),
    Break(
        "single precision is trusted at a facet",
        "shields/methods/polytope/rule.py",
        "return least - _ROUNDING * total",
        "return least + _ROUNDING * total",
        "shields/methods/polytope/test_rule.py ",
    ),
    Break(
        "movers stand still",
        REACH,
        "box[1, axis], limits[SPEED, axis] * seconds",
        "box[1, axis], 0.0",
        f"{ON_REACH} at_rest and accelerating",
    ),
    Break(
        "unseen movers are forgotten",
        REACH,
        "return meets and comes",
        "return False",
        f"{ON_REACH} edge_of_sight and point",
    ),
    Break(
        "the lead costs nothing among movers",
        BRAKING,
        "first, periods = plan.lead + 1,",
        "first, periods = 1,",
        f"{ON_REACH} at_rest and accelerating",
    ),
    Break(
        "a first refuge ignores the lead",
        BRAKING,
        "clear = clear and reach.leg_is_clear(",
        "clear = clear or reach.leg_is_clear(",
        f"{ON_REACH} can_still_be_flown",
    ),
    Break(
        "a refuge is given up",
        BRAKING,
        "if found or sheltered:",
        "if found:",
        f"{ON_REACH} with_a_refuge and accelerating",
    ),
    Break(
        "an escape may pass through obstacles",
        REACH,
        "if not is_clear(space, point, shift, margin, False):",
        "if False:",
        f"{ON_REACH} with_a_refuge and point",
    ),
    Break(
        "a point never escapes",
        POINT,
        "    if escape.left:",
        "    if False:",
        f"{ON_REACH} with_a_refuge and point",
    ),
    Break(
        "a mover's contact is guaranteed against",
        STEP,
        " and not status.threatened",
        "",
        f"{ON_REACH} at_rest and point",
    ),
    Break(
        "a mover may break its limits unnoticed",
        REACH,
        "kept &= _explained(",
        "_explained(",
        f"{ON_REACH} breaks_its_limits and point",
    ),
    Break(
        "two drones claim the same gap",
        "shields/cells.py",
        "(claim[1, across] + other[0, across]) / 2",
        "other[0, across]",
        f"{ON_CELLS} ram and point",
    ),
    Break(
        "a claim leaves out the braking",
        BRAKING,
        "status.newest, axis] + braking",
        "status.newest, axis]",
        f"{ON_CELLS} room_to_stop and accelerating",
    ),
    Break(
        "a claim leaves out the escape",
        STEP,
        "    include_escape(state, box)\n",
        "",
        f"{ON_REACH} claim_holds and point",
    ),
    Break(
        "a lapse is kept from the neighbours",
        "fastrack_gym/env/airspace.py",
        "outcomes[other].guaranteed = False",
        "pass",
        f"{ON_SWARM} gale",
    ),
    Break(
        "a vehicle on its back is trusted",
        "fastrack_gym/autopilot.py",
        "upset := cosine < self._upset:",
        "upset := False:",
        "fastrack_gym/test_autopilot.py upset",
    ),
    Break(
        "monitor: an impossible measurement passes",
        OBSERVER,
        "possible = low <= high",
        "possible = True",
        f"{ON_MONITOR} jump_within and crazyflie",
    ),
    Break(
        "monitor: each measurement is judged alone",
        OBSERVER,
        "estimate.radius = (high - low) / 2 if possible else noise",
        "estimate.centre, estimate.radius = value, noise",
        f"{ON_MONITOR} belie",
    ),
    Break(
        "monitor: a noisy measurement may repeat for ever",
        OBSERVER,
        "estimate.frozen |= waited or not _is_rounded(value)",
        "pass",
        f"{ON_MONITOR} freezes_at_a_hover",
    ),
    Break(
        "monitor: a frozen measurement is flown by",
        OBSERVER,
        "believed[index] = estimate.centre = estimate.reckoned",
        "pass",
        f"{ON_MONITOR} dead_reckoning and crazyflie",
    ),
    Break(
        "monitor: a dead sensor's last jump is chased",
        OBSERVER,
        "if trusted and not (estimate.frozen or history.frozen):",
        "if not same:",
        f"{ON_MONITOR} not_chased and crazyflie",
    ),
    Break(
        "monitor: a blind vehicle coasts",
        OBSERVER,
        "if blind and history.coasting:",
        "if blind:",
        f"{ON_MONITOR} dead_reckoning and crazyflie",
    ),
    Break(
        "monitor: its verdict is ignored",
        "shields/filter_kernels.py",
        "disturb(state.status, lapse)",
        "pass",
        f"{ON_MONITOR} jump_within and crazyflie",
    ),
    Break(
        "a reckoned period counts as settling",
        TUBE,
        " + (status.disturbed and status.lapse != GUST)",
        "",
        "shields/methods/tube/test_rule.py one_bad_measurement",
    ),
    Break(
        "a bad value does not brake",
        FILTER,
        "            flight.halt()\n",
        "            pass\n",
        f"{ON_FILTER} bad_value",
    ),
    Break(
        "bad obstacles are guaranteed",
        FILTER,
        "sure and not self._problem",
        "sure",
        f"{ON_FILTER} bad_value",
    ),
    Break(
        "leaving: a plan may go nearer to a box",
        GEOMETRY,
        "return (0.0, across) if across >= 0 else (np.inf, -1)",
        "return np.inf, -1",
        f"{ON_SPACE} nears_nothing",
    ),
    Break(
        "leaving: a plan may go further through a wall",
        GEOMETRY,
        "min(low, start[axis]), max(high, start[axis])",
        "min(low, start[axis]), high if start[axis] <= high else np.inf",
        f"{ON_SPACE} backs_away and accelerating",
    ),
    Break(
        "leaving: an obstructed plan is guaranteed",
        STEP,
        "steered and status.tracking and not status.obstructed",
        "steered and status.tracking",
        f"{ON_SPACE} backs_away and accelerating",
    ),
    Break(
        "a blocked way out goes unnoticed",
        BRAKING,
        "if status.obstructed or is_still_clear(",
        "if True or is_still_clear(",
        f"{ON_SPACE} blocked_way_out",
    ),
    Break(
        "a take-over needs no way out",
        "shields/shielded_flight.py",
        "if not kernels.take_over(",
        "if False and not kernels.take_over(",
        f"{ON_TIMING} needs_a_way_out",
    ),
    Break(
        "a take-over forgets the controller's memory",
        "shields/methods/tube/steady.py",
        "signals[:count] = np",
        "signals[:count] = 0 * np",
        f"{ON_TIMING} equilibrium",
    ),
    Break(
        "clock: missed periods are not flown",
        TIMING,
        "range(1, tick.periods)",
        "range(0)",
        f"{ON_TIMING} keeps_to_the_clock",
    ),
    Break(
        "clock: a stale state is flown by",
        CLOCK,
        "if not self._is_stale:",
        "if True:",
        f"{ON_TIMING} stale_state",
    ),
    Break(
        "clock: a wrong time is guaranteed",
        TIMING,
        "flight.withdraw(tick.fault)",
        "pass",
        f"{ON_TIMING} wrong_clock",
    ),
    Break(
        "clock: a step between periods is not checked",
        FILTER,
        "decision.guaranteed and not problem",
        "decision.guaranteed",
        f"{ON_TIMING} same_period",
    ),
    Break(
        "a concave face is a fan",
        f"{MAPS}/polygons.py",
        "return ~(backward | cancelled)",
        "return ~(backward & False)",
        f"{MAPS}/test_polygons.py doorway_in_a_file",
    ),
    Break(
        "a warped face has cracks",
        f"{MAPS}/polygons.py",
        "return points[bisect_right(points, low) : bisect_left(points, high)]",
        "return []",
        f"{MAPS}/test_polygons.py warped",
    ),
    Break(
        "a mesh's morph weights are ignored",
        f"{MAPS}/formats/glb.py",
        'if weight and "POSITION" in target:',
        "if False:",
        f"{MAPS}/test_gltf.py where_its_file",
    ),
    Break(
        "an animated mesh is taken to rest",
        f"{MAPS}/formats/glb.py",
        "    _check_animations(asset, nodes)\n",
        "",
        f"{MAPS}/test_gltf.py not_read",
    ),
    Break(
        "an OBJ name swallows the next face",
        f"{MAPS}/formats/obj.py",
        '(kind in _LEAST or kind.rstrip("\\\\") in _LEAST)',
        "True",
        f"{MAPS}/test_formats.py no_obj_line",
    ),
    Break(
        "a log's noise is counted twice over",
        "fastrack_gym/fitting/drift.py",
        "- 2 * noise, -np.inf)",
        "- 4 * noise, -np.inf)",
        "fastrack_gym/fitting/test_compliance.py just_beyond",
    ),
    Break(
        "a log may drift one way unseen",
        "fastrack_gym/fitting/drift.py",
        "for sign in (1, -1):",
        "for sign in (1,):",
        "fastrack_gym/fitting/test_compliance.py best_true_path",
    ),
    Break(
        "verify excuses a jump",
        "fastrack_gym/fitting/compliance.py",
        "keep_faults=True",
        "keep_faults=False",
        "fastrack_gym/fitting/test_compliance.py leaves_out_fail",
    ),
    Break(
        "a fit passes slip off as noise",
        "fastrack_gym/fitting/velocity_model.py",
        "(shown[axis], SLIP_SPAN)",
        "(noise, SLIP_SPAN)",
        "fastrack_gym/fitting/test_velocity.py known_slip",
    ),
    Break(
        "a failure to climb is taken for the ground",
        "fastrack_gym/fitting/phases.py",
        ".mean() > 0.3]) >= 2",
        ".mean() > 0.3]) >= 1",
        "fastrack_gym/fitting/test_velocity.py failure_to_climb",
    ),
    Break(
        "a lidar's noise frees space",
        "shields/sensing/lidar.py",
        "nearest - np.float32(short)",
        "nearest",
        "shields/sensing/test_soundness.py no_freed_cell and lidar-noise",
    ),
    Break(
        "a camera's noise frees space",
        "shields/sensing/depth.py",
        "(x if returned else far) - error",
        "(x if returned else far)",
        "shields/sensing/test_soundness.py no_freed_cell and camera-noise",
    ),
    Break(
        "a scan's position is taken as exact",
        "shields/sensing/freeing.py",
        "np.float32(trust.position_error * stretch)",
        "np.float32(0.0)",
        "shields/sensing/test_soundness.py no_freed_cell and position",
    ),
    Break(
        "a scan's attitude is taken as exact",
        "shields/sensing/freeing.py",
        "trust.angle_error + stretch - 1.0",
        "stretch - 1.0",
        "shields/sensing/test_soundness.py no_freed_cell and angle",
    ),
    Break(
        "corners between the rays are ignored",
        "shields/sensing/freeing.py",
        "trust.angle_error + stretch - 1.0",
        "trust.angle_error",
        "shields/sensing/test_soundness.py no_freed_cell and none",
    ),
    Break(
        "space is freed where obstacles fall between the rays",
        "shields/sensing/clearance.py",
        "thickness / (2 * math.sin(gap))",
        "thickness / math.sin(gap)",
        "shields/sensing/test_soundness.py bounds_the_reach",
    ),
    Break(
        "stray rays are taken as evenly spaced",
        "shields/sensing/lidar.py",
        "row_stray=row_stray + ANGLE_ERROR",
        "row_stray=ANGLE_ERROR",
        "shields/sensing/test_soundness.py stray",
    ),
    Break(
        "holes are bridged however far",
        "shields/sensing/clearance.py",
        "return shrink * min(nearest, sure_range(thickness, gap))",
        "return shrink * nearest",
        "shields/sensing/test_soundness.py black_cube",
    ),
    Break(
        "a dark bar is bridged",
        "shields/sensing/clearance.py",
        "bridge = min(bridge, holes / image.widths[row, column])",
        "pass",
        "shields/sensing/test_soundness.py black_bar",
    ),
    Break(
        "cells partly out of view are freed",
        "shields/sensing/freeing.py",
        "in_range & in_view(projection, bounds)",
        "in_range & (bounds[1] > 0) & (bounds[0] < projection.rows) & (projecti"
        "on.spinning | (bounds[3] > 0) & (bounds[2] < projection.columns))",
        "shields/sensing/test_soundness.py no_freed_cell and none",
    ),
    Break(
        "no return is free with something too near",
        "shields/sensing/free_space.py",
        "if not trust.least_range or was_emptied",
        "if True or was_emptied",
        "shields/sensing/test_free_space.py users_word",
    ),
    Break(
        "a hit in freed space is ignored",
        "shields/sensing/update.py",
        "if fresh and _contradicts(",
        "if False and _contradicts(",
        "shields/sensing/test_free_space.py blocks_its_cell",
    ),
    Break(
        "a cleared box frees cells that stick out",
        "shields/sensing/update.py",
        "growth = -1.0 + 1e-9 if free",
        "growth = 0.0 if free",
        "shields/sensing/test_free_space.py whole_cells",
    ),
    Break(
        "a scan changes the map under its reader",
        "shields/sensing/free_space.py",
        "        cells = self._cells.copy()\n        cells.pose[:]",
        "        cells = self._cells\n        cells.pose[:]",
        "shields/sensing/test_free_space.py whole_scans",
    ),
    Break(
        "unknown cells are no obstacles",
        "shields/sensing/contact.py",
        "struck if cells.hopeful else struck | ~emptied",
        "struck",
        "shields/sensing/test_cell_map.py swept_box",
    ),
    Break(
        "the take-off site is cleared over obstacles",
        "fastrack_gym/env/scanner.py",
        "set_box(cells, scene.tiles[tile], False)",
        "pass",
        "fastrack_gym/env/test_sensors.py free_no_obstacle",
    ),
    Break(
        "flags may contradict each other",
        "fastrack_gym/cli/parser.py",
        "not in self.option_strings",
        "is None",
        "fastrack_gym/cli/test_parser.py contradiction",
    ),
    Break(
        "a navigator does not back away",
        NAVIGATOR,
        "wanted = back_away(point, near, walls, margin)",
        "wanted = None",
        f"{ON_NAVIGATOR} backs_away and box and accelerating",
    ),
    Break(
        "a navigator keeps its velocity after a bad value",
        NAVIGATOR,
        "return self._stop(str(error))",
        "return self._wanted",
        f"{ON_NAVIGATOR} bad_value and position",
    ),
    Break(
        "the fan's rays meet obstacles that are not inflated",
        "fastrack_gym/env/fan_rays.py",
        "low = box[0, axis] - margin[axis] - origin[axis]",
        "low = box[0, axis] - origin[axis]",
        "fastrack_gym/env/test_fan.py where_the_shield_would",
    ),
    Break(
        "an exported policy may name other files",
        "fastrack_gym/training/exported.py",
        "            check_self_contained(model)\n",
        "",
        "fastrack_gym/planners/test_learned.py bad_file",
    ),
    Break(
        "a navigator flies on with a dead sensor",
        "fastrack_gym/planners/scan_watch.py",
        "SILENCE = 2.0",
        "SILENCE = math.inf",
        "fastrack_gym/planners/test_hopeful_map.py when_the_scans_do",
    ),
    Break(
        "a depth image may be a camera's raw counts",
        "shields/sensing/depth.py",
        'image.dtype.kind == "u" and',
        "False and",
        "shields/sensing/test_free_space.py bad",
    ),
    Break(
        "a world is not checked against its sensor",
        "fastrack_gym/env/settings.py",
        "self.sensor.check(source)",
        "pass",
        "fastrack_gym/env/test_mapping.py cannot_do",
    ),
]


def passes(copy: Path, tests: str) -> bool:
    """Whether the tests pass. Anything but a pass or a failed test is an error."""
    file, _, words = tests.partition(" ")
    command = [sys.executable, "-m", "pytest", "-xq", "--tb=line", f"tests/{file}", "-k", words]
    variables = os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(command, cwd=copy, env=variables, capture_output=True, text=True)
    if done.returncode > 1 or "numba.core.errors" in done.stdout:
        sys.exit(f"{tests} did not run:\n{done.stdout[-2000:]}")
    return done.returncode == 0


def main(phrases: list[str]) -> int:
    chosen, missed = [b for b in BREAKS if any(words in b.name for words in phrases)], 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "checkout"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "runs", "*.pyc"))
        for tests in dict.fromkeys(each.tests for each in chosen):
            if not passes(copy, tests):
                sys.exit(f"{tests} fails with nothing broken")
        for each in chosen:
            sound = (copy / each.file).read_text(encoding="utf-8")
            (copy / each.file).write_text(sound.replace(each.rule, each.broken), encoding="utf-8")
            caught = not passes(copy, each.tests)
            (copy / each.file).write_text(sound, encoding="utf-8")
            print(f"{'caught' if caught else 'MISSED'}: {each.name}", flush=True)
            missed += not caught
    print(f"{len(chosen) - missed} of {len(chosen)} caught")
    return int(missed > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [""]))
