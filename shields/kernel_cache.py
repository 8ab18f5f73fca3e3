"""The disk cache of compiled kernels.

numba's own watches only the file in which a kernel is written, and not those that it calls into.
It also keeps an index, which a full disk or two processes at once can corrupt. Here each compiled
form is one checksummed file, named after all the source that can have gone into it.
"""

import hashlib
import logging
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from shields.files import atomic

_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    """A module's source as it was first seen, and what it imports from its own package and ours."""
    file = getattr(sys.modules.get(name), "__file__", None)
    source, imported = Path(file).read_bytes() if file else b"", []
    for parent, children, plain in (map(bytes.decode, m) for m in _IMPORT.findall(source)):
        imported += [parent or plain, *(f"{parent}.{c}" for c in re.findall(r"\w+", children))]
    ours = "shields.", f"{name.partition('.')[0]}."  # The top of a package gives out no kernels.
    return source, [
        module for module in imported if module.startswith(ours) and module in sys.modules
    ]


@cache
def fingerprint(name: str) -> str:
    """A hash of a module and of all that it imports, however indirectly."""
    found, waiting = set(), [name]
    while waiting:
        found.add(module := waiting.pop())
        waiting += set(_read(module)[1]) - found
    return _hash(b"".join(_read(module)[0] for module in sorted(found)))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _modules(types: Any) -> list[str]:
    """Where the named tuples among these numba types are defined. They choose what is called."""
    types = [getattr(each, "target", each) for each in types]  # Some are passed by reference.
    tuples = [each for each in types if isinstance(each, numba.types.BaseNamedTuple)]
    return [name for t in tuples for name in (t.instance_class.__module__, *_modules(t.types))]


@cache
def _announce() -> None:
    logging.getLogger("shields").warning(
        "fastrack-gym: compiling, which can take half a minute. The result is kept for later runs."
    )


class KernelCache(FunctionCache):
    """One kernel's files, in the folder that numba chooses. A RuntimeError if it finds none."""

    def __init__(self, function: Any, callers: str) -> None:
        super().__init__(function)
        self._source, self._callers = fingerprint(function.__module__), callers

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled form, or None if it is missing or damaged."""
        # Loading needs only the runtime's symbols. numba's own cache also imports all that it
        # takes to compile, which slows a warm start. The compiler does that for itself.
        rtsys.initialize(context)
        with suppress(OSError):
            stored = self._file(signature, context.codegen()).read_bytes()
            if stored[:16] == _hash(stored[16:]).encode():
                return self._impl.rebuild(context, pickle.loads(stored[16:]))
        return _announce()

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled form, in place of any from other source. A full disk is no error."""
        if not self._impl.check_cachable(compiled):
            return
        file, data = self._file(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            self._impl.locator.ensure_cache_path()
            for stale in file.parent.glob(f"{Path(file.stem).stem}.*.nbc"):
                stale.unlink()
            with atomic(file) as scratch:
                scratch.write_bytes(_hash(data).encode() + data)

    def _file(self, signature: Any, codegen: Any) -> Path:
        types = getattr(signature, "args", signature)
        target = repr((types, codegen.magic_tuple(), numba.__version__, sys.version)).encode()
        source = "".join([self._source, *map(fingerprint, _modules(types))]).encode()
        name = f"{self._py_func.__module__}.{self._py_func.__name__}.{self._callers}"
        return Path(self._cache_path, f"{name}.{_hash(target)}.{_hash(source)}.nbc")
