"""Turn a plain Python function into expressions by running it on symbols."""

import math
import types
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from shields.games.expressions import FUNCTIONS, number, substitute


class _Symbol:
    """A value that records the arithmetic done to it."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __bool__(self, *_: Any) -> NoReturn:
        raise TypeError("it branches on an input or makes it a float; use min, max and abs")

    __float__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__

    def __getattr__(self, name: str) -> Callable[..., "_Symbol"]:
        """numpy applies `np.sin` to an object by calling its method `sin`, and so on."""
        if name not in _TEMPLATES:
            raise AttributeError(name)
        return partial(_apply, _TEMPLATES[name], self)


def _text(value: Any) -> str:
    return value.text if isinstance(value, _Symbol) else repr(number(value, "each value"))


def _apply(template: str, *operands: Any) -> Any:
    if any(isinstance(operand, np.ndarray) for operand in operands):
        return np.frompyfunc(partial(_apply, template), len(operands), 1)(*operands)
    return _Symbol(template.format(*(f"({_text(operand)})" for operand in operands)))


def _method(template: str) -> Callable[..., Any]:
    return lambda *operands: _apply(template, *operands)


for _name, _sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "**"}.items():
    setattr(_Symbol, f"__{_name}__", _method(f"{{0}} {_sign} {{1}}"))
    setattr(_Symbol, f"__r{_name}__", _method(f"{{1}} {_sign} {{0}}"))
for _name, _template in {"neg": "-{}", "pos": "{}", "abs": "abs({})"}.items():
    setattr(_Symbol, f"__{_name}__", _method(_template))

_TEMPLATES = {
    spelling: f"{name}({', '.join(['{}'] * function.nin)})"
    for name, function in FUNCTIONS.items()
    for spelling in (name, function.__name__)
} | {"hypot": "sqrt({} ** 2 + {} ** 2)", "fabs": "abs({})"}


def _extreme(name: str, *values: Any) -> Any:
    return reduce(_method(_TEMPLATES[name]), values[0] if len(values) == 1 else values)


class _Library:
    """Stands in for `math` or `numpy`, whose functions insist on numbers or compare them."""

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name in ("min", "max"):
            return partial(_extreme, name)
        return _method(_TEMPLATES[name]) if name in _TEMPLATES else getattr(self._module, name)


def _on_symbols(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function that sees the stand-ins in place of math, numpy, min and max."""
    if not isinstance(function, types.FunctionType):
        return function

    def swap(value: Any) -> Any:
        if value is math or value is np:
            return _Library(value)
        if isinstance(value, types.BuiltinFunctionType) and value.__module__ == "math":
            return getattr(_Library(math), value.__name__)
        return value

    scope = {name: partial(_extreme, name) for name in ("min", "max")}
    scope |= {name: swap(value) for name, value in function.__globals__.items()}
    copy = types.FunctionType(
        function.__code__, scope, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def trace(function: Callable[..., Any], what: str, *arguments: Iterable[str]) -> tuple[str, ...]:
    """Call `function` with one array of symbols per list of names; return its results as text."""
    symbols = [np.array([_Symbol(name) for name in names], dtype=object) for names in arguments]
    try:
        result = np.asarray(_on_symbols(function)(*symbols), dtype=object)
        if result.ndim > 1:
            raise ValueError(f"it returns shape {result.shape}, not a flat list")
        return tuple(substitute(_text(value), {}) for value in result.ravel())
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise ValueError(f"cannot use the {what} function: {error}") from error
