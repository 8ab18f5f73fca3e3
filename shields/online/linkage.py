"""Calls from kernels to the hybrid controller, through a pointer, as into a shared library.

numba compiles a kernel's callees again inside it. Called directly, the hybrid controller would
make the shield take four times as long to compile, for users of polytope tables too. This way it
is compiled once, and only where a grid table is used. Cached kernels hold only the pointer's name.
"""

import ctypes
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from shields.online.hybrid import answer

_SYMBOL = "shields_hybrid_answer"
_Answer = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, *[ctypes.c_void_p] * 5)


def bind() -> int:
    """Compile the hybrid controller, or load it from the cache, and aim the pointer at it."""
    signature = types.float64(types.int64, *[types.CPointer(types.float64)] * 5)
    compiled: Any = answer
    _pointer.value = address = types.CompileResultWAP(
        compiled.get_compile_result(signature)
    ).address
    return address


# Packing a set binds. One that was packed in another process and pickled arrives here instead.
_first_call = _Answer(lambda *arguments: _Answer(bind())(*arguments))
_pointer = ctypes.cast(_first_call, ctypes.c_void_p)
binding.add_symbol(_SYMBOL, ctypes.addressof(_pointer))


@intrinsic
def ask(_: Any, question: Any, packed: Any, error: Any, plan: Any, control: Any, work: Any) -> Any:
    """In a kernel: `answer`, given contiguous float64 arrays."""
    arrays = packed, error, plan, control, work
    if any(array.dtype != types.float64 or array.layout != "C" for array in arrays):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(arrays, values[1:], strict=True)
        inputs = [values[0], *(context.make_array(t)(context, builder, v).data for t, v in pairs)]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in inputs]).as_pointer()
        module = builder.module
        pointer = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, kind, _SYMBOL)
        return builder.call(builder.load(pointer), inputs)

    return types.float64(types.int64, *arrays), generate
