"""Writing a matplotlib figure, whole or not at all."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from shields.files import PathLike, atomic, check_writable

SUFFIXES = (".png", ".pdf", ".svg")


def check_picture(path: PathLike, suffixes: Collection[str] = SUFFIXES) -> Path:
    """Refuse an output path that cannot be written, or whose format is unknown."""
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"{path}: end the name in one of {', '.join(suffixes)}")
    return check_writable(path)


def save_figure(path: PathLike, draw: Callable[..., None], *arguments: Any) -> None:
    """Call `draw(figure, *arguments)` on a new figure and save it. No display is needed."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Users' names stay text, dollar signs and all.
    with rc_context({"text.parse_math": False}), atomic(check_picture(path)) as scratch:
        figure = Figure(layout="constrained")
        draw(figure, *arguments)
        figure.savefig(scratch, dpi=100)
