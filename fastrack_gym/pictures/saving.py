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
    from matplotlib.figure import Figure

    file, figure = check_picture(path), Figure(layout="constrained")
    draw(figure, *arguments)
    with atomic(file) as scratch:
        figure.savefig(scratch, dpi=110)
