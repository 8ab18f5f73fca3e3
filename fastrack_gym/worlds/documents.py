"""JSON and YAML text to plain data, within limits and without guessing."""

import json
import re
from collections.abc import Iterable
from typing import Any

MAX_DEPTH = 16
MAX_VALUES = 3_000_000  # With YAML aliases expanded.
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH}"


def parse_json(text: str) -> Any:
    """Read JSON. A repeated key is an error, where the library would keep the last."""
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
        if not isinstance(key, str) or key in mapping:
            raise ValueError(f"the key {key!r:.60} appears twice, or is not text")
        mapping[key] = value
    return mapping
