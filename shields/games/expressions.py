"""Arithmetic as text, so that a table can carry its dynamics without carrying code."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

MAX_LENGTH = 4000
MAX_DEPTH = 100

FUNCTIONS: dict[str, Any] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "radians": np.radians,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """The syntax tree of an expression made only of numbers, names, operators and FUNCTIONS."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"an expression is longer than the limit of {MAX_LENGTH} characters")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"cannot read the expression {text!r:.80}") from None
    _check(tree, 0)
    return tree


def _check(node: ast.expr, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(f"an expression nests deeper than the limit of {MAX_DEPTH}")
    operands: list[ast.expr]
    match node:
        case ast.Name():
            operands = []
        case ast.Constant(value) if type(value) in (int, float) and len(str(value)) < 300:
            operands = []
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            operands = [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            operands = [operand]
        case ast.Call(ast.Name(name), operands, []) if name in FUNCTIONS:
            if len(operands) != FUNCTIONS[name].nin:
                raise ValueError(f"{name} takes {FUNCTIONS[name].nin} argument(s)")
        case _:
            raise ValueError(
                f"{ast.unparse(node)!r:.80} is not allowed in an expression; use numbers, names, "
                f"+ - * / ** and {', '.join(FUNCTIONS)}"
            )
    for child in operands:
        _check(child, depth + 1)


def evaluate(
    text: str,
    values: Mapping[str, Any],
    functions: Mapping[str, Any] = FUNCTIONS,
    number: Callable[[float], Any] = np.float64,
) -> Any:
    """Evaluate on anything with arithmetic: arrays by default, or symbols with their functions."""

    def walk(node: Any) -> Any:
        match node:
            case ast.Name(name) if name in values:
                return values[name]
            case ast.Name("pi"):
                return number(math.pi)
            case ast.Name(name):
                raise ValueError(f"unknown name {name!r} in {text!r:.80}")
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](walk(left), walk(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](walk(operand))
            case ast.Call(ast.Name(name), operands):
                return functions[name](*map(walk, operands))
        return number(float(node.value))

    with np.errstate(all="ignore"):
        return walk(parse(text))


def substitute(text: str, replacements: Mapping[str, str]) -> str:
    """Replace names by expressions."""

    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return parse(replacements[node.id]) if node.id in replacements else node

    # The transformer edits in place, so it gets a tree of its own rather than the cached one.
    return ast.unparse(Replace().visit(parse.__wrapped__(text)))


def number(value: Any, what: str, constants: Mapping[str, float] | None = None) -> float:
    """A finite number, from a number or from an expression of `constants`."""
    if isinstance(value, str):
        try:
            value = evaluate(value, {k: np.float64(v) for k, v in (constants or {}).items()})
        except ValueError as error:
            raise ValueError(f"{what}: {error}") from None
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"{what} must be a number, not {value!r:.60}")
    if not -1e300 < value < 1e300:
        raise ValueError(f"{what} must be finite, not {value!s:.20}")
    return float(value)
