"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import difflib
import os
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing(path: PathLike) -> Path:
    """The path of a regular file, or an error that says what is there instead."""
    file = Path(path)
    if not file.exists():
        raise FileNotFoundError(f"{file}: no such file")
    if not file.is_file():
        raise ValueError(f"{file}: not a regular file")
    return file


def read_text(path: PathLike, max_bytes: int, *, any_code_page: bool = False) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with any line ends. A code page is refused, not guessed.

    `any_code_page` is for files in which only ASCII matters: the rest may come out garbled.
    """
    file = existing(path)
    if file.stat().st_size > max_bytes:
        raise ValueError(f"{file}: larger than the limit of {max_bytes:,} bytes")
    raw = file.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:  # No mark, but the text starts with ASCII.
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if not any_code_page:
            line = raw.count(b"\n", 0, error.start) + 1
            cause = f"line {line} is not {encoding} text"
            raise ValueError(f"{file}: {cause}; save it as UTF-8") from None
        if encoding == "utf-8":
            text = raw.replace(codecs.BOM_UTF8, b"").decode("latin-1")
        else:
            text = raw.decode(encoding, "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def suggest(name: Any, known: Collection[str]) -> str:
    """The end of a message about an unknown name."""
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"expected {', '.join(known)}"


def check_keys(
    entry: Any, where: str, required: Collection[str], optional: Collection[str] = ()
) -> None:
    """Refuse an entry of a file unless it is a mapping with just the expected keys."""
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be a mapping of keys to values, not {entry!r:.60}")
    known = [*required, *optional]
    for key in entry:
        if key not in known:
            raise ValueError(f"{where} has an unknown key {key!r:.60}; {suggest(key, known)}")
    for key in required:
        if key not in entry:
            raise ValueError(f"{where} lacks the key {key!r}")


def check_version(found: Any, newest: int, what: str) -> None:
    """Refuse a format version that this release cannot read."""
    known = range(1, newest + 1)
    if isinstance(found, bool) or found not in [*known, *map(str, known)]:
        raise ValueError(
            f"{what} format version {found!r:.20} is not one this release reads (up to {newest}); "
            "a later release of fastrack-gym may"
        )


def check_writable(path: PathLike) -> Path:
    """Refuse an output path before the long work that would fill it."""
    file = Path(path)
    if file.is_dir():
        raise IsADirectoryError(f"{file}: is a folder; name a file")
    if file.exists() and not file.is_file():
        raise ValueError(f"{file}: not a regular file")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"{file}: the folder {file.parent} does not exist")
    if not os.access(file.parent, os.W_OK):
        raise PermissionError(f"{file}: the folder {file.parent} is not writable")
    return file


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    file = check_writable(path).resolve()
    scratch = file.with_name(f".{uuid.uuid4().hex}{file.suffix.lower()}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(file)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
