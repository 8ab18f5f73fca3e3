"""The text maps of robotics courses: a `boundary` line, and a `block` line for each obstacle."""

import math
import re
import warnings

from fastrack_gym.delimited import MIXED, split, to_number
from fastrack_gym.worlds.maps.conversion import Parts
from shields.files import suggest

_COUNTS = {"boundary": (6, 9, 10), "block": (6, 9, 10), "start": (3,), "goal": (3,)}
_ENTRY = re.compile(r'^[ \t"]*(boundary|block)[ \t,;"]+[-+−.\d]', re.I | re.M)
_COMMENT = re.compile(r"#|%|//")
_END = re.compile(r"[\s#%]*(start|goal)\b(.*)", re.I)


def is_course_map(text: str) -> bool:
    """Whether some line is a boundary or a block."""
    return bool(_ENTRY.search(text))


def read_course_map(text: str) -> Parts:
    """Corners may come in either order. `start` and `goal` lines may stand in comments."""
    found: dict[str, list[list[float]]] = {name: [] for name in _COUNTS}
    for number, line in enumerate(text.split("\n"), 1):
        entry, *comment = _COMMENT.split(line, maxsplit=1)
        if match := re.search(r'([^\W\d]+|[^\s,;"\x1a])(.*)', entry):
            name = match[1].lower()
            if name not in _COUNTS:
                raise ValueError(
                    f"line {number} starts with {name!r:.30}, which is not read; "
                    + suggest(name, _COUNTS)
                )
            if len(values := _numbers(match[2])) not in _COUNTS[name]:
                wanted = "x y z" if name in ("start", "goal") else "two corners, then any colour"
                raise ValueError(
                    f"line {number}: {name} takes {_COUNTS[name][0]} finite numbers ({wanted}), "
                    f"not {match[2].strip()!r:.80}"
                )
            found[name].append(values[:6])
        elif comment and (end := _END.match(comment[0])) and len(at := _numbers(end[2])) == 3:
            found[end[1].lower()].append(at)
    walls = [_box(values) for values in found["boundary"]]
    if not walls or any(other != walls[0] for other in walls):
        raise ValueError(f"the map needs one boundary line, and has {len(walls)}")
    parts: Parts = {"bounds": walls[0], "boxes": [_box(values) for values in found["block"]]}
    for name in ("start", "goal"):
        if len({*map(tuple, found[name])}) > 1:
            warnings.warn(f"the map gives more than one {name}, so none is used", stacklevel=2)
        elif found[name]:
            parts[name] = found[name][0]
    return parts


def _numbers(text: str) -> list[float]:
    """The numbers after a line's first word, in any brackets. Nothing, unless all are finite."""
    try:
        values = [*map(to_number, split(re.sub(r"[][():=]", " ", text.replace("−", "-")), MIXED))]
    except ValueError:
        return []
    return values if all(map(math.isfinite, values)) else []


def _box(corners: list[float]) -> list[list[float]]:
    return [list(map(pick, corners[:3], corners[3:])) for pick in (min, max)]
