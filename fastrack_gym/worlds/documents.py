"""JSON and YAML text to plain data, within limits and without guessing."""

import difflib
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from shields.files import check_keys

MAX_DEPTH = 16
MAX_VALUES = 3_000_000  # With YAML aliases expanded.
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"
# Keys that we do not read, but that may hold obstacles, or move or grow those that we do read.
_LISTS = ("boxes", "blocks", "obstacles")
_SHAPES = re.compile(
    r"<<|(.*[_ -])?(obstacle|obs|box|block|wall|sphere|cylinder|capsule|cube|cuboid|cone|pillar"
    r"|pole|tree|mesh|shape|object|polygon|polytope|voxel|octomap|point_?cloud)(e?s)?([_ \d-].*)?"
)
_REMARKS = re.compile(r"[\W_]*(comments?|notes?|colou?r|name|description)?[\W_]*", re.I)
_GEOMETRY = re.compile(r"'(cent(er|re)|extents|radius|vertices|boxes|blocks|obstacles)':")
_CHANGES = re.compile(
    r"(.*[_ -])?(rot(ation|ate)?|quat(ernion)?|orientation|rpy|euler|yaw|angle|theta|pose|transform"
    r"|translation|offset|scale|units?|vel(ocity)?|trajectory|motion)([_ -].*)?"
)


def check_entry(
    entry: Any, where: str, required: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Refuse an entry that lacks a key. Other keys pass, but not in silence if they may matter."""
    known = [*required, *optional]
    for key, value in entry.items() if isinstance(entry, dict) else ():
        if key in known:
            continue
        name, absent = key.strip().lower(), [other for other in known if other not in entry]
        message = f"{where} has an unknown key {key!r:.60}"
        for close in difflib.get_close_matches(name, absent, 1, 0.75):
            message += f"; did you mean {close!r}?"
            if close in (*required, *_LISTS):
                raise ValueError(message)
        text, filled = str(value).replace("'", "").lower(), value and isinstance(value, list | dict)
        if filled and name in (*_LISTS, "<<"):
            raise ValueError(f"{message}, which is not read, so its obstacles would be lost")
        if (
            message.endswith("?")
            or (_SHAPES.fullmatch(name) and (filled or re.search(r"\.[a-z]+$", text)))
            or (
                filled
                and (
                    _GEOMETRY.search(repr(value))
                    or difflib.get_close_matches(name, _LISTS, 1, 0.75)
                )
            )
            or (_CHANGES.fullmatch(name) and not _changes_nothing(name, text))
        ):
            warnings.warn(f"{message} (it is ignored, but may matter)", stacklevel=2)
    check_keys(entry, where, required, entry)


def _changes_nothing(name: str, text: str) -> bool:
    if name.startswith("unit"):
        return text in ("m", "si", "meter", "meters", "metre", "metres")
    numbers = [float(number) for number in re.findall(r"\d+\.?\d*|\.\d+", text)]
    if len(numbers) == 4 and re.search("quat|orient|rot", name):
        return numbers in ([0, 0, 0, 1], [1, 0, 0, 0])
    return set(numbers) == {int("scale" in name)} or text in ("", "[]", "none", "null")


def parse_json(text: str) -> Any:
    """Read JSON. A key with two values is an error, where the library would keep the last."""
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"?|[][{}]', text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error}") from None


def parse_yaml(text: str) -> Any:
    """Read YAML with every scalar left as text.

    This builds no objects, and leaves numbers to the caller: YAML 1.1 would take `1e-1` for a
    word and `010` for eight.
    """
    import yaml

    class Loader(getattr(yaml, "CBaseLoader", yaml.BaseLoader)):  # type: ignore[misc]
        def construct_mapping(self, node: Any, deep: bool = False) -> dict[str, Any]:
            return _unique(self.construct_pairs(node, deep))

    try:
        _check_events(yaml.parse(text, Loader))
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise ValueError(f"not valid YAML: {' '.join(str(error).split())}") from None


def _check_events(events: Iterable[Any]) -> None:
    import yaml

    total = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in events:
        if (tag := getattr(event, "tag", None)) and not re.search(":(float|int|str|seq|map)$", tag):
            raise ValueError(
                f"line {event.start_mark.line + 1}: the tag {tag!r:.60} is not allowed"
            )
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        if len(opened) > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if total > MAX_VALUES:
            raise ValueError(f"holds more than the limit of {MAX_VALUES:,} values")


def _unique(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str) or (
            key in mapping and mapping[key] != value and not _REMARKS.fullmatch(key)
        ):
            raise ValueError(f"the key {key!r:.60} appears twice, or is not text")
        mapping[key] = value
    return mapping
