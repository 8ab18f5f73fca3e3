"""The figure of a fit: its predictions and its residuals, on flight that it held out."""

from typing import Any

import numpy as np

from fastrack_gym.fitting.fit import Fit
from fastrack_gym.fitting.samples import STEP
from fastrack_gym.pictures.shapes import BOUND

_SHOWN = 20.0  # s of predictions


def draw_fit(figure: Any, fit: Fit) -> None:
    """A row for each axis: predictions near the worst horizontal residual, and all residuals."""
    figure.set_size_inches(12, 7)
    panels = figure.subplots(3, 2, sharex="col")
    time = np.arange(len(fit.samples.usable)) * STEP
    start = np.clip(
        time[fit.parts[0].model.worst_sample] - _SHOWN / 2, 0, max(time[-1] - _SHOWN, 0)
    )
    shown = (time >= start) & (time <= start + _SHOWN)
    for part in fit.parts:
        model, (unknown, unit) = part.model, part.UNKNOWN
        for column, axis in enumerate(model.axes):
            change, residual = panels[axis]
            change.plot(time[shown], model.actual[shown, column], "0.6", lw=2.5, label="measured")
            change.plot(time[shown], model.predicted[shown, column], "C3", lw=1, label="predicted")
            change.set_ylabel(part.PREDICTED.format("xyz"[axis]))
            change.set_title(f"held-out error {model.error[column]:.3f} m/s RMS", size="medium")
            residual.plot(time, model.residual[:, column], "black", lw=0.6, label="residual")
            for sign, label in ((1, f"the game's {unknown}"), (-1, None)):
                residual.axhline(sign * part.allowed, color=BOUND, linestyle="--", label=label)
            residual.set_ylabel(f"residual along {'xyz'[axis]} ({unit})")
            residual.set_title(f"{unknown} {part.allowed:.2f} {unit}", size="medium")
    for panel in panels[-1]:
        panel.set_xlabel("time, with the flights end to end (s)")
    handles = [line for panel in panels[0] for line in panel.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
