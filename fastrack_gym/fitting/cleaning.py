"""Cutting a log into unbroken stretches of flight, and saying what was left out."""

import warnings
from itertools import pairwise

import numpy as np
from scipy import ndimage

from fastrack_gym.fitting import phases
from fastrack_gym.fitting.log import Log, runs
from shields.arrays import Array

MIN_RATE = 10  # Hz
MIN_STRETCH = 2.5  # s
_FROZEN = 0.15  # s for which a moving vehicle's position repeats, if its sensor has dropped out
_BRIDGE = 0.1  # s: the longest gap that may be interpolated over
_JUMP = 0.25  # m: a step in position, beyond the motion and the noise, that is taken for a reset
_LISTED = 4  # Runs of time that a note lists.


class _Notes(list[str]):
    """One sentence for each reason why a part of a log was not used."""

    def left_out(self, log: Log, which: Array, reason: str) -> None:
        self._add(log, which, f"{'' if log.onboard else 'rows '}left out {reason}")

    def cut_around(self, log: Log, steps: Array, what: str) -> None:
        self._add(log, np.r_[False, steps], f"{what} cut around")

    def _add(self, log: Log, which: Array, what: str) -> None:
        if not which.any():
            return
        where = f"{which.sum()}, the first at {log.place(int(which.argmax()))}"
        if log.onboard:
            spans = [log.place(a) if b == a + 1 else log.span(a, b - 1) for a, b in runs(which)]
            more = [f"and {len(spans) - _LISTED} more"] * (len(spans) > _LISTED)
            where = ", ".join(spans[:_LISTED] + more)
        self.append(f"{log.name}: {what}: {where}")


def stretches(log: Log, keep_faults: bool = False) -> tuple[list[Log], list[str]]:
    """The stretches of controlled flight, and a note on each kind of thing that was left out.

    Nothing is left out for fitting a model badly.

    Args:
        log: A whole file.
        keep_faults: Keep crashes, frozen positions and jumps that the log does not explain. They
            would spoil a fit, but a check against a table must see them.
    """
    notes = _Notes()
    log = _readable_rows(log, notes)
    step = _step(log)
    _check_live(log, step)
    reasons = {
        "as the vehicle tumbles or crashes": phases.crashing(log, step) & (not keep_faults),
        "as no thrust is commanded, though the vehicle flies": _unpowered(log, step),
        "on or near the ground": phases.on_ground(log, step),
        **log.unusable,
        "for a frozen position": _frozen(log, step) & (not keep_faults),
    }
    flying = np.ones(len(log.time), bool)
    for reason, which in reasons.items():
        notes.left_out(log, which & flying, reason)
        flying &= ~which
    if reasons["on or near the ground"].all():
        raise ValueError(f"{log.name}: it holds no flight: {log.span()} are all on the ground")

    steps, aloft = np.diff(log.time), flying[1:] & flying[:-1]
    # A velocity model is judged by positions alone, which a short gap does not spoil.
    longest = max(1.75 * step, 0.015 if log.kind == "attitude" else _BRIDGE + step)
    gaps = (steps > longest) | (steps < 0)
    notes.cut_around(log, gaps & aloft, "gaps or clock jumps")
    cuts = ~aloft
    if not keep_faults and aloft.any():
        what, jumps = _jumps(log, step, aloft)
        notes.cut_around(log, jumps & ~gaps & aloft, what)
        cuts = cuts | (jumps & ~gaps)

    def cut(breaks: Array) -> Array:
        """(stretches, 2): the starts and stops of those that are long enough."""
        ends = np.array([*pairwise([0, *np.flatnonzero(breaks | cuts) + 1, len(log.time)])])
        return np.asarray(ends[log.time[ends[:, 1] - 1] - log.time[ends[:, 0]] >= MIN_STRETCH])

    parts = cut(gaps)
    if np.diff(parts).sum() < aloft.sum() / 2:
        parts = cut(gaps & ((steps < 0) | (steps > _BRIDGE)))
        if len(parts) and (gaps & aloft & (steps > 0) & (steps <= _BRIDGE)).any():
            warnings.warn(
                f"{log.name} has too many gaps to cut around, so those under {_BRIDGE} s are "
                "interpolated; commands lost in them make the push look larger",
                stacklevel=2,
            )
    for start, stop in parts:
        flying[start:stop] = False
    notes.left_out(log, flying, f"in stretches of under {MIN_STRETCH} s")
    if not len(parts):
        raise ValueError("; ".join([f"{log.name}: no unbroken {MIN_STRETCH} s of flight", *notes]))
    return [log[start:stop] for start, stop in parts], notes


def _readable_rows(log: Log, notes: _Notes) -> Log:
    """The log without rows that lack a value, have no proper quaternion, or repeat a time."""
    explained = np.any([np.zeros(len(log.time), bool), *log.unusable.values()], axis=0)
    needed = [log.position, log.velocity, np.where(explained[:, None], 0, log.command)]
    if log.thrust is not None:
        needed.append(np.where(explained, 0, log.thrust))
    if log.kind == "attitude" and log.attitude is not None:
        needed.append(log.attitude)
    known = (np.abs(np.column_stack(needed)) < 1e8).all(axis=1) & np.isfinite(log.time)
    _need(log, known, "a value is missing, NaN or infinite")
    notes.left_out(log, ~known & ~explained, "for a missing value")
    log = log[known]
    if log.kind == "attitude" and not log.onboard:
        for columns, name in (("qx..qw", "attitude"), ("cmd_qx..cmd_qw", "command")):
            lengths = np.linalg.norm(getattr(log, name), axis=1)
            unit = np.abs(lengths - 1) < 0.02
            cause = f"{columns} is not a unit quaternion (are these angles, in degrees or radians?)"
            if not lengths[~unit].any():
                cause = f"{columns} is all zeros: the {name} was not logged"
            powered = np.asarray(log.thrust) > 0  # Before it arms, a vehicle may log zeros.
            _need(log[powered], unit[powered], cause)
            notes.left_out(log, ~unit, f"as {columns} is not a unit quaternion")
            _need(log, unit, cause, share=0)
            log = log[unit]
    new = np.r_[True, np.diff(log.time) != 0]
    _need(log, new, "the time stands still; log it with more digits", share=0.4)
    notes.left_out(log, ~new, "for a repeated time")
    return log[new]


def _need(log: Log, good: Array, cause: str, share: float = 0.5) -> None:
    if not good.all() and good.mean() <= share:
        bad = np.flatnonzero(~good)
        raise ValueError(f"{log.name}: {log.place(bad[0])}, and {len(bad) - 1} more: {cause}")


def _step(log: Log) -> float:
    """The usual seconds between rows."""
    if len(log.time) < MIN_RATE * MIN_STRETCH:
        raise ValueError(f"{log.name}: {len(log.time)} usable rows are too few")
    steps = np.diff(log.time)
    _need(log[1:], steps > 0, "the time runs backward")
    step = float(np.median(steps))
    if step > 1.05 / MIN_RATE and log.onboard:
        raise ValueError(
            f"{log.name}: the position is logged at {1 / step:.2g} Hz, and {MIN_RATE} Hz is "
            "needed; see PX4's SDLOG_PROFILE, or ArduPilot's LOG_FILE_RATEMAX"
        )
    if step > 1.05 / MIN_RATE:
        raise ValueError(
            f"{log.name}: from {log.place(0)}, the time rises by {step:g} a row; it must be in "
            f"seconds, not milliseconds or microseconds, with {MIN_RATE} rows a second or more"
        )
    if step * len(steps) < MIN_STRETCH:
        raise ValueError(f"{log.name}: it lasts only {step * len(steps):.2g} s")
    return step


def _check_live(log: Log, step: float) -> None:
    """Refuse a log in which nothing moves, or in which a column stands still while others move."""
    where, moving = f"{log.name}: {log.span()}", ~phases.is_still(log, step)
    if not moving.any():
        if np.ptp(np.quantile(log.position, [0.05, 0.95], axis=0), axis=0).max() > 0.5 and (
            not np.ptp(log.velocity, axis=0).any()
        ):
            raise ValueError(f"{where}: the position moves, but the velocity was not logged")
        raise ValueError(
            f"{where} are all on the ground, or hover and excite too little: it holds no flight, "
            "as the vehicle never moves"
        )
    if np.ptp(log.velocity, axis=0).max() < 0.5:  # Too gentle to tell. The fit will say so.
        return
    columns = {"position": log.position, f"{log.kind} command": log.command}
    if log.kind == "attitude":
        columns |= {"measured attitude": np.asarray(log.attitude)}
        columns |= {"thrust command": np.asarray(log.thrust)[:, None]}
    for name, values in columns.items():
        known = values[moving][np.isfinite(values[moving]).all(axis=1)]
        if len(known) and not np.ptp(known, axis=0).any():
            raise ValueError(
                f"{where}: the vehicle flies, but the {name} never changes, so it was not logged"
            )
    if log.thrust is not None and (log.thrust[moving] < 0).mean() > 0.5:
        raise ValueError(f"{log.name}: the thrust is negative; it is upward, in m/s²")


def _unpowered(log: Log, step: float) -> Array:
    """(rows,): where the thrust is 0 for longer than a fall lasts, and the vehicle is not still."""
    result = np.zeros(len(log.time), bool)
    if log.thrust is not None and log.landed is None:
        travelling = np.linalg.norm(log.velocity[:, :2], axis=1) > 0.3
        for start, stop in runs(log.thrust == 0):
            result[start:stop] = (stop - start) * step > 1 and travelling[start:stop].mean() > 0.5
    return result


def _frozen(log: Log, step: float) -> Array:
    """(rows,): where the position repeats, though the velocity is not zero."""
    stuck = np.r_[False, ~np.diff(log.position, axis=0).any(axis=1)]
    stuck &= np.linalg.norm(log.velocity, axis=1) > 0.2
    frozen = np.asarray(ndimage.binary_opening(stuck, np.ones(round(_FROZEN / step) + 1)))
    _need(log, ~frozen, "the position stays the same, though the velocity is not zero")
    return frozen


def _jumps(log: Log, step: float, aloft: Array) -> tuple[str, Array]:
    """What the model is fitted to, and (rows - 1,) its steps that no vehicle could have flown."""
    if log.kind == "attitude":
        kicks = np.abs(np.diff(log.velocity, axis=0)).max(axis=1)
        return "jumps in velocity", kicks > 30 * step + 6 * np.median(kicks[aloft])
    flown = (log.velocity[1:] + log.velocity[:-1]) / 2 * np.diff(log.time)[:, None]
    leaps = np.abs(np.diff(log.position, axis=0) - flown).max(axis=1)
    return "jumps in position", leaps > _JUMP + 6 * np.median(leaps[aloft])
