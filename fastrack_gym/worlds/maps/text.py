"""The text in map files: its decoding, and rows of points."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from shields.arrays import Array
from shields.files import read_text


def decode(file: Path) -> str:
    """The file's text. Any code page will do, since only comments and names are not ASCII."""
    return read_text(file, file.stat().st_size, any_code_page=True)


def as_bytes(file: Path) -> bytes:
    """A file that starts with a text header, made UTF-8 if an editor has saved it otherwise."""
    with file.open("rb") as stream:
        head = stream.read(64)
    resaved = head[0] > 127 or 0 in head[:2] or (b"\r" in head and b"\n" not in head)
    return decode(file).encode() if resaved else file.read_bytes()


def read_rows(rows: Iterable[str], columns: Sequence[int]) -> Array:
    """(n, columns): numbers from rows that are split by white space."""
    try:
        return np.loadtxt(rows, usecols=columns, ndmin=2, comments="#")
    except ValueError as error:
        cause = re.sub(r" at row (\d+)", r" near row \1", str(error))
        raise ValueError(f"a row of points is cut off or is not numbers: {cause:.150}") from None


def check_complete(found: int, claimed: int, what: str) -> None:
    """Refuse a file that holds less, or more, than its header says."""
    if found != claimed:
        cause = "is cut off" if found < claimed else "does not match its header"
        raise ValueError(f"the file {cause}: the header gives {claimed:,} {what}, not {found:,}")
