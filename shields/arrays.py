"""The array type that signatures share, and conversions from what users pass."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class BadValue(ValueError):
    """An argument has the right shape and type, but a value that cannot be right."""


def numbers(value: Any, shape: tuple[int, ...], what: str) -> Array:
    """A float64 copy of `value`, or a ValueError that says what is wrong with `what`."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float:
        return value.copy()
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype == object and array.ndim and all(isinstance(x, Real) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "fiu":
        wanted = f"numbers of shape {shape}" if shape else "a number"
        raise ValueError(f"{what} must be {wanted}, not {value!r:.80}")
    if array.shape != shape:
        raise ValueError(f"{what} must have shape {shape}, not {array.shape}")
    return array.astype(np.float64, order="C")


def finite(value: Any, shape: tuple[int, ...], what: str) -> Array:
    """The same, for numbers that must be finite."""
    array = numbers(value, shape, what)
    # The sum is a quicker first test, for the small arrays that every step checks.
    plain = array.size < 50 and math.isfinite(sum(array.ravel().tolist()))
    if not plain and not np.isfinite(array).all():
        if array.size > 10:
            at = np.argwhere(~np.isfinite(array))[0].tolist()
            raise ValueError(f"{what} must be finite, but holds {array[*at]} at {at}")
        raise ValueError(f"{what} must be finite, not {array.tolist()!r:.80}")
    return array


def present(values: Any, shape: tuple[int, ...], name: str) -> Array:
    """As `numbers`, but a None anywhere among them is a `BadValue`."""
    try:
        return numbers(values, shape, name)
    except ValueError:
        if _holds_none(values):
            raise BadValue(f"the {name} are missing, in whole or in part: None was given") from None
        raise


def _holds_none(values: Any) -> bool:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return values is None or (isinstance(values, list | tuple) and any(map(_holds_none, values)))


def record_type(**fields: Any) -> np.dtype:
    """The dtype of a record whose fields are attributes, in a kernel and in Python alike."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def frozen(value: Any) -> Array:
    """A read-only copy."""
    array = np.array(value)
    array.flags.writeable = False
    return array
