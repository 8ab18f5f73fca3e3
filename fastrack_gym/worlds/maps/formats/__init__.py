"""One module for each suffix, named after it, with `SETTINGS` and `read(file, conversion)`.

`SETTINGS` names those that apply, and `read` returns the bounds and the boxes.
"""

import pkgutil
from importlib import import_module

from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from shields.files import PathLike, existing

_MODULES = {f".{module.name}": module.name for module in pkgutil.iter_modules(__path__)}
SUFFIXES = (*_MODULES, ".laz")
# Any of these may also hold a list of boxes, which is told from a cloud by its contents.
TEXT_SUFFIXES = (
    *(".txt", ".csv", ".tsv", ".dat", ".pts", ".asc", ".neu"),
    *(".xyzrgb", ".xyzrgba", ".xyzn", ".xyzi", ".xyzirgb", ".xyzrgbn"),
)
_MODULES |= {".laz": "las"} | dict.fromkeys(TEXT_SUFFIXES, "xyz")
MAX_BYTES = 1_000_000_000


def read_map(path: PathLike, conversion: Conversion) -> Parts:
    """Convert a file whose name ends in one of `SUFFIXES` or `TEXT_SUFFIXES`."""
    file = existing(path)
    reader = import_module(f"{__name__}.{_MODULES[file.suffix.lower()]}")
    try:
        conversion.allow(reader.SETTINGS, f"{file.suffix} files")
        if not (size := file.stat().st_size):
            raise ValueError("the file is empty")
        if size > MAX_BYTES:
            raise ValueError(f"larger than the limit of {MAX_BYTES:,} bytes")
        with file.open("rb") as stream:
            if stream.read(40).startswith(b"version https://git-lfs"):
                raise ValueError("this is a Git LFS pointer; fetch the file with `git lfs pull`")
        return dict(reader.read(file, conversion))
    except (ImportError, OSError, MemoryError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Given a damaged file, a library can raise anything, or panic.
        cause = " ".join(str(error).split())
        if type(error) is not ValueError:
            cause = f"cut off or damaged ({type(error).__name__}: {cause:.200})"
        raise ValueError(f"{path}: {cause}") from None
