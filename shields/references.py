"""Named tuples that kernels pass to each other by reference.

numba passes a named tuple as all its numbers, and an array is seven or more of those. For a tuple
of many arrays, that makes each call slow, and makes far more code to compile than the kernel's own.
"""

import hashlib
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import NamedTuple
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

T = TypeVar("T", bound=type)


class Reference(types.Type):
    """The numba type of a pointer to a named tuple, whose own type is the `target`."""

    def __init__(self, target: Any) -> None:
        self.target, self.instance_class = target, target.instance_class
        layout = hashlib.sha256(f"{target.fields}{target.name}".encode()).hexdigest()[:16]
        super().__init__(f"{target.instance_class.__name__}_{layout}")

    @property
    def key(self) -> Any:
        """What makes two such types equal."""
        return self.target


def by_reference(kind: T) -> T:
    """Mark a named tuple's class. Kernels may read its fields and pass it on, and nothing else.

    Only Python can make one. The tuple that it points to lasts until Python's call returns.
    """

    def type_of(value: Any, _: Any) -> Reference:
        return Reference(NamedTuple(tuple(map(numba.typeof, value)), kind))

    typeof_impl.register(kind)(type_of)
    return kind


@register_model(Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


@unbox(Reference)
def _from_python(kind: Reference, value: Any, call: Any) -> Any:
    whole = call.unbox(kind.target, value)
    place = call.builder.bitcast(
        cgutils.alloca_once_value(call.builder, whole.value), cgutils.voidptr_t
    )
    return NativeValue(place, is_error=whole.is_error, cleanup=whole.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return kind.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, place: Any, name: str) -> Any:
    whole = builder.bitcast(place, context.get_value_type(kind.target).as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, whole, 0, kind.target.fields.index(name)))
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field
