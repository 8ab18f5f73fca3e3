"""Figures of many episodes: planners compared, and learning curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastrack_gym.pictures.shapes import BOUND
from shields.arrays import Array


def draw_comparison(figure: Any, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """A row for each planner, from the summaries of an evaluation."""
    figure.set_size_inches(12, 1.4 + 0.45 * len(summaries))
    success, time, error, latency = figure.subplots(1, 4, sharey=True)
    for row, summary in enumerate(summaries.values()):
        rate = summary["successes"] / summary["episodes"]
        _mark(success, row, 100 * rate, 100 * np.array(summary["success_interval"]))
        _mark(time, row, summary["flight_time"], summary["flight_time_interval"])
        _mark(error, row, 100 * summary["max_error_ratio"])
        _mark(latency, row, 1e3 * (summary["planning_latency"] or np.nan))
    labels = [f"{name[-40:]}\n{s['collisions']} collisions" for name, s in summaries.items()]
    success.set_yticks(range(len(labels)), labels)
    success.set(xlabel="success (%, 95% CI)", xlim=(-3, 103), ylim=(len(labels) - 0.5, -0.5))
    time.set_xlabel("flight time (s, 95% CI)")
    error.axvline(100, color=BOUND, linestyle="--")
    kind = next(iter(summaries.values()))["bound_kind"]
    error.set(xlabel=f"worst error (% of {kind} bound)", xlim=(0, 1.1 * error.get_xlim()[1]))
    latency.set_xlabel("planning latency (ms)")
    if any(summary["planning_latency"] for summary in summaries.values()):
        latency.set_xscale("log")
        latency.xaxis.set_major_formatter("{x:g}")
        latency.xaxis.set_minor_formatter("")
        low, high = np.log10(latency.get_xlim())
        latency.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))


def _mark(panel: Any, row: int, value: float | None, interval: Any = None) -> None:
    if interval is not None:
        panel.plot(interval, [row, row], color="black")
    panel.plot(value or (np.nan if value is None else 0), row, "o", color="black")
    panel.grid(True, alpha=0.3)


def draw_learning(
    figure: Any, groups: Mapping[str, Sequence[Mapping[str, Array]]], window: int
) -> None:
    """Success and cumulative crashes: a colour for each group, a line for each run's history.

    Success is over the latest `window` steps. Over fewer than the longest episodes take, it would
    count the quick successes and miss the failures that are still flying.
    """
    figure.set_size_inches(10, 3.6)
    success, crashes = figure.subplots(1, 2, sharex=True)
    for colour, (label, histories) in enumerate(groups.items()):
        for index, history in enumerate(histories):
            steps, keys = history["steps"], ("successes", "episodes")
            before = np.searchsorted(steps, steps - window, side="right")
            wins, ends = (history[key] - np.r_[0, history[key]][before] for key in keys)
            shown = (steps >= window) & (ends > 0)
            rate = 100 * wins[shown] / ends[shown]
            success.plot(
                steps[shown] / 1e6, rate, f"C{colour}.-", linewidth=1.2, markevery=[-1] * any(shown)
            )
            named = None if index else label
            crashes.plot(steps / 1e6, history["collisions"], f"C{colour}", label=named)
    if not any(len(line.get_xdata()) for line in success.lines):
        note = f"too short to tell:\nan episode may last until step {window:,}"
        success.text(0.5, 0.5, note, ha="center", va="center", transform=success.transAxes)
    success.set(xlabel="million steps", ylabel="training episodes that succeed (%)", ylim=(-2, 102))
    top = max(crashes.get_ylim()[1], 1)
    crashes.set(xlabel="million steps", ylabel="crashes so far", ylim=(-0.02 * top, top))
    crashes.legend(frameon=False)
