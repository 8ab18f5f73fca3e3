"""The one way a function becomes a compiled kernel."""

import pkgutil
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, singledispatch, update_wrapper
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from shields.kernel_cache import KernelCache, fingerprint
from shields.pipelines import ForKernels, ForPython

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, with the GIL released and a disk cache.

    Reference counting is off: its atomic updates on shared tables would make threads queue.
    So a kernel takes its outputs and its scratch space as arguments, and returns only scalars.
    """
    return cast(F, _Kernel(function, {}))


def inlined(function: F) -> F:
    """A kernel small or hot enough to be pasted into the kernels that call it."""
    return cast(F, _Kernel(function, {"forceinline": True}))


def view(function: F) -> F:
    """A helper that returns a slice of an argument, which a kernel of its own could not."""
    return cast(F, numba.njit(inline="always")(function))


def generic(declaration: Callable[..., Any]) -> Any:
    """A kernel whose body depends on the class of its first argument: a named tuple or an array.

    Register each class's kernel with `@name.register(Class)`, in the module that defines the
    class. numba chooses while it compiles, so the choice costs nothing in flight.
    """
    function = singledispatch(declaration)
    options = _OPTIONS | {"_nrt": False, "forceinline": True, "pipeline_class": ForKernels}

    @overload(function, options, strict=False)
    def choose(*types: Any) -> Any:
        kind = getattr(types[0], "instance_class", np.ndarray)
        return cast(Any, function.dispatch(kind)).py_func

    return function


def require_compiler() -> None:
    """Refuse to fly without numba: the kernels use its intrinsics and its rules of arithmetic."""
    if numba.config.DISABLE_JIT:
        raise ValueError("the shield runs only as compiled code: unset NUMBA_DISABLE_JIT")


class Specialised:
    """A kernel to call from Python, always with arguments of the types that it was first given.

    numba would look up the type of every array in every tuple at each call, which takes longer
    than a kernel runs. Nothing checks them here, so convert whatever comes from a user first.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        self._entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            self.prepare(*arguments)
        return self._entry(*arguments)

    def prepare(self, *arguments: Any) -> None:
        """Compile or load it now, for arguments like these, so that no later call waits."""
        require_compiler()
        self._entry = self._entry or self._function.outer.compile(
            tuple(map(numba.typeof, arguments))
        )

    def __reduce__(self) -> tuple[Any, ...]:  # numba would pickle the code, and compile it anew.
        return _specialise, (f"{self._function.__module__}:{self._function.__name__}",)


def _specialise(name: str) -> Specialised:
    return Specialised(pkgutil.resolve_name(name))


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


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """In a kernel: a × b + c, as one instruction on a processor that has one."""

    def emit(_: Any, builder: Any, __: Any, operands: Any) -> Any:
        kind = operands[0].type
        shape = ir.FunctionType(kind, [kind] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], shape), operands
        )

    return a(a, a, a), emit


def as_rows(values: Any, rows: int, columns: int) -> Any:
    """The first of the values, as a matrix. In a kernel, `reshape` would call into C."""
    return values[: rows * columns].reshape(rows, columns)


@type_callable(as_rows)
def _type_as_rows(_: Any) -> Any:
    return lambda values, rows, columns: values.copy(ndim=2) if values.layout == "C" else None


@lower_builtin(as_rows, numba.types.Array, numba.types.Integer, numba.types.Integer)
def _emit_as_rows(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    flat, shape = context.make_array(signature.args[0])(context, builder, operands[0]), operands[1:]
    matrix = context.make_array(signature.return_type)(context, builder)
    strides = [builder.mul(shape[1], flat.itemsize), flat.itemsize]
    layout = {"shape": list(shape), "strides": strides, "itemsize": flat.itemsize}
    context.populate_array(matrix, data=flat.data, meminfo=None, **layout)
    return matrix._getvalue()


class _Kernel:
    """A function that is compiled in two forms: for Python to call, and for other kernels.

    The second has no code to unpack Python's objects, which takes most of the time to compile.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, _OPTIONS | {"_nrt": False} | options
        fingerprint(function.__module__)  # Now, while the file is still what was imported.

    # Each is made on first use. Most programs use few kernels, and making all would slow the start.

    @cached_property
    def outer(self) -> Any:
        return _jit(self.py_func, self._options | {"forceinline": False}, "python")

    @cached_property
    def _inner(self) -> Any:
        return _jit(self.py_func, self._options | {"no_cpython_wrapper": True}, "kernels")

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._inner)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.outer(*arguments, **named)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)


def _jit(function: Any, options: dict[str, Any], callers: str) -> Any:
    pipeline = ForPython if callers == "python" else ForKernels
    compiled = numba.njit(pipeline_class=pipeline, **options)(function)
    if numba.config.DISABLE_JIT:  # `require_compiler` says so later, in plain words.
        return compiled
    template = compiled.get_call_template  # It would compile anew for each constant argument.
    compiled.get_call_template = lambda types, named: template(
        tuple(map(numba.types.unliteral, types)), named
    )
    with suppress(RuntimeError):  # Neither the install folder nor the user's cache is writable.
        compiled._cache = KernelCache(function, callers)
    return compiled
