"""Shorter LLVM code for what kernels do most: index an array, and ask for its length.

numba copies the array's description to the stack for each of these, and leaves LLVM to undo that.
The machine code is the same either way.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):
    """For kernels, which count no references."""

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, result = self.typeof(value.name), signature.return_type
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
        count = len(signature.args[1]) if isinstance(signature.args[1], types.BaseTuple) else 1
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
        each = index if isinstance(index, types.BaseTuple) else [index]
        return (
            type(kind) is types.Array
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
        if isinstance(given, types.BaseTuple):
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

    def _rest(self, kind: Any, array: Any, place: Any, used: int, result: Any) -> Any:
        """The array of the axes that an index leaves."""
        builder, model = self.builder, self.context.data_model_manager[result]
        fields = {
            name: self._field(kind, array, name) for name in ("meminfo", "parent", "itemsize")
        }
        for name in ("strides", "shape"):
            kept = cgutils.unpack_tuple(builder, self._field(kind, array, name))[used:]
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
