"""The one way a function becomes a compiled kernel."""

import hashlib
import inspect
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, with the GIL released and a disk cache.

    Reference counting is off: its atomic updates on shared tables would make threads queue.
    So a kernel takes its outputs and its scratch space as arguments, and returns only scalars.
    """
    return compile_with(function, _nrt=False)


def inlined(function: F) -> F:
    """A kernel small or hot enough to be pasted into the kernels that call it."""
    return compile_with(function, _nrt=False, forceinline=True)


def view(function: F) -> F:
    """A helper that returns a slice of an argument, which a kernel of its own could not."""
    return compile_with(function, inline="always")


def vectorised(function: F) -> F:
    """A kernel whose loops may be reordered for SIMD. Its inputs must be finite.

    Not for online rules: inlined in the batch, it would round unlike the single env.
    """
    return compile_with(function, _nrt=False, fastmath={"nnan", "nsz", "reassoc", "contract"})


class Pinned:
    """A kernel to call from Python, always with arguments of the types that it was first given.

    numba would look up the type of every array in every tuple at each call, which takes longer
    than a kernel runs. Nothing checks them here, so convert whatever comes from a user first.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            self._entry = self._function.compile(tuple(map(numba.typeof, arguments)))
        return self._entry(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:  # numba would pickle the code, and compile it anew.
        return _pin, (f"{self._function.__module__}:{self._function.__name__}",)


def _pin(name: str) -> Pinned:
    return Pinned(pkgutil.resolve_name(name))


def _extreme(instruction: str) -> Callable[[Any, Any], Any]:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
            kind = operands[0].type
            shape = ir.FunctionType(kind, [kind, kind])
            function = builder.module.declare_intrinsic(instruction, [kind], shape)
            return builder.call(function, operands, fastmath=("nnan", "nsz"))

        return a(a, a), emit

    return cast(Callable[[Any, Any], Any], intrinsic(typed))


# `min` and `max` of two floats that are not NaN, for kernels. LLVM vectorises a running minimum
# written with these, but not one written with the built-in functions.
lesser, greater = _extreme("llvm.minnum"), _extreme("llvm.maxnum")


def compile_with(function: F, **options: Any) -> F:
    """Compile with numba's `options`, caching on disk wherever numba finds a writable folder."""
    # numba names cache files after the function and watches only the function's own file. With
    # the fingerprint in the name, a change to a kernel it calls cannot leave it stale.
    function.__qualname__ += "_" + _fingerprint(inspect.getmodule(function))
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


@cache
def _fingerprint(module: Any) -> str:
    """Hash the imports of a module, as they stand when its first kernel is defined."""
    digest = hashlib.sha256(inspect.getsource(module).encode())
    for name, value in vars(module).items():
        if hasattr(value, "py_func"):
            digest.update(value.py_func.__qualname__.encode())
        elif name.isupper():
            digest.update(repr(value).encode())
    return digest.hexdigest()[:8]
