"""Shorter LLVM code for what kernels do most: index or slice an array, `len`, `min` and `max`.

numba copies the array's description to the stack for each of these, and leaves LLVM to undo that.
The machine code is the same either way.
"""

import operator
from typing import Any

from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types.containers import BaseTuple
from numba.core.types.misc import VarArg
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin


class _Lower(Lower):
    """For kernels, which count no references."""

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, result = self.typeof(value.name), signature.return_type
        if self.typeof(index.name) == types.slice2_type and self._is_plain(kind, types.intp):
            part = self._slice(kind, self.loadvar(value.name), self.loadvar(index.name), result)
            return self.context.cast(self.builder, part, result, resty)
        if not self._is_plain(kind, signature.args[1]):
            return super().lower_getitem(resty, expr, value, index, signature)
        array = self.loadvar(value.name)
        place, used = self._address(kind, array, index)
        if used == kind.ndim:
            item = self.context.unpack_value(self.builder, kind.dtype, place)
        else:
            item = self._rest(kind, array, place, used, result)
        return self.context.cast(self.builder, item, result, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(target.name), self.typeof(value.name)
        count = len(signature.args[1]) if isinstance(signature.args[1], BaseTuple) else 1
        scalar = isinstance(given, types.Number | types.Boolean)
        if not (scalar and self._is_plain(kind, signature.args[1]) and count == kind.ndim):
            return super().lower_setitem(target, index, value, signature)
        item = self._cast_var(value, signature.args[2])
        item = self.context.cast(self.builder, item, signature.args[2], kind.dtype)
        place = self._address(kind, self.loadvar(target.name), index)[0]
        return self.context.pack_value(self.builder, kind.dtype, item, place)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        if getattr(self.typeof(expr.func.name), "typing_key", None) is len and expr.args:
            kind = self.typeof(expr.args[0].name)
            if self._is_plain(kind, types.intp):
                shape = self._field(kind, self.loadvar(expr.args[0].name), "shape")
                length = self.builder.extract_value(shape, 0)
                return self.context.cast(self.builder, length, types.intp, resty)
        return super().lower_call(resty, expr)

    def delvar(self, name: str) -> None:
        """There is no reference to release."""

    def _is_plain(self, kind: Any, index: Any) -> bool:
        """Whether this is a contiguous array, and an index of whole numbers."""
        each = index if isinstance(index, BaseTuple) else [index]
        return (
            type(kind) in (types.Array, types.NestedArray)
            and (kind.layout, kind.aligned) == ("C", True)
            and 0 < len(each) <= kind.ndim
            and all(isinstance(part, types.Integer) for part in each)
            and not self.context.enable_boundscheck
        )

    def _field(self, kind: Any, array: Any, name: str) -> Any:
        return self.context.data_model_manager[kind].get(self.builder, array, name)

    def _address(self, kind: Any, array: Any, index: Any) -> tuple[Any, int]:
        """Where the indexed item or row begins, and how many axes the index has."""
        builder, given, value = self.builder, self.typeof(index.name), self.loadvar(index.name)
        parts = [(given, value)]
        if isinstance(given, BaseTuple):
            parts = [(part, builder.extract_value(value, at)) for at, part in enumerate(given)]
        shape, offset = self._field(kind, array, "shape"), None
        for axis in range(kind.ndim):
            size = builder.extract_value(shape, axis)
            offset = offset and builder.mul(offset, size)
            if axis < len(parts):
                part, at = parts[axis]
                at = self.context.cast(
                    builder, at, part, types.intp if part.signed else types.uintp
                )
                if part.signed:  # A negative index counts from the end.
                    at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
                offset = builder.add(offset, at) if offset else at
        return builder.gep(self._field(kind, array, "data"), [offset]), len(parts)

    def _slice(self, kind: Any, array: Any, span: Any, result: Any) -> Any:
        """`array[start:stop]`, with Python's rules for ends that are negative or too far."""
        builder = self.builder
        size, *others = cgutils.unpack_tuple(builder, self._field(kind, array, "shape"))

        def clipped(name: str, least: Any) -> Any:
            end = self._field(types.slice2_type, span, name)
            end = builder.select(cgutils.is_neg_int(builder, end), builder.add(end, size), end)
            end = builder.select(builder.icmp_signed("<", end, least), least, end)
            return builder.select(builder.icmp_signed(">", end, size), size, end)

        offset = start = clipped("start", size.type(0))
        for other in others:
            offset = builder.mul(offset, other)
        place = builder.gep(self._field(kind, array, "data"), [offset])
        return self._rest(kind, array, place, 0, result, builder.sub(clipped("stop", start), start))

    def _rest(
        self, kind: Any, array: Any, place: Any, used: int, result: Any, length: Any = None
    ) -> Any:
        """The array of the axes that an index leaves, with another `length` if one is given."""
        builder, model = self.builder, self.context.data_model_manager[result]
        fields = {
            name: self._field(kind, array, name) for name in ("meminfo", "parent", "itemsize")
        }
        for name in ("strides", "shape"):
            kept = cgutils.unpack_tuple(builder, self._field(kind, array, name))[used:]
            if name == "shape" and length is not None:
                kept[0] = length
            fields[name] = cgutils.pack_array(builder, kept)
        fields["data"], fields["nitems"], row = place, kept[0], model.get_value_type()(None)
        for size in kept[1:]:
            fields["nitems"] = builder.mul(fields["nitems"], size)
        for name, field in fields.items():
            row = model.set(builder, row, field, name)
        return row


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(NativeLowering):
    """numba's pass from its own code to LLVM's, with those shortcuts."""

    _name = "kernel_lowering"
    lowering_class = _Lower


def _direct(comparison: Any) -> Any:
    """A stand-in for `min` or `max` of several numbers, with the same rule and the same code."""

    def extreme(*numbers: Any) -> Any:
        raise TypeError("this is only for kernels")

    class Typing(AbstractTemplate):
        key = extreme

        def generic(self, kinds: Any, named: Any) -> Any:
            return self.context.unify_types(*kinds)(*kinds)

    infer_global(extreme, types.Function(Typing))

    @lower_builtin(extreme, VarArg(types.Any))
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return do_minmax(context, builder, signature.args, operands, comparison)

    return extreme


_DIRECT = {"min": (min, _direct(operator.lt)), "max": (max, _direct(operator.gt))}


@register_pass(mutates_CFG=False, analysis_only=False)
class DirectExtremes(FunctionPass):
    """Uses those stand-ins. numba would compile and link a function for each set of types."""

    _name = "direct_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Replace each built-in that is called with two numbers or more."""
        definitions = build_definitions(state.func_ir.blocks)
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                source, *others = definitions.get(call.func.name, [None])
                if isinstance(source, ir.Global) and len(call.args) > 1 and not others:
                    usual, direct = _DIRECT.get(source.name, (None, None))
                    if usual and source.value is usual:
                        source.value = direct
        return True
