"""Interval arithmetic that bounds how far the dynamics are from a linear model."""

from itertools import product
from typing import Any

import numpy as np
import sympy
from mpmath import iv

from shields.arrays import Array
from shields.games.expressions import evaluate
from shields.games.subsystem import Subsystem

CELLS = 1024
_SMOOTH = ("sin", "cos", "tan", "exp", "log", "sqrt")


class _Smooth(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise ValueError(f'{name}() cannot be certified; use {_SMOOTH} or solver = "grid"')


_SYMBOLIC = _Smooth(
    {name: getattr(sympy, name) for name in _SMOOTH},
    radians=lambda angle: angle * sympy.Rational(np.pi / 180),
    tanh=lambda x: 1 - 2 / (sympy.exp(2 * x) + 1),
)


def largest_residual(subsystem: Subsystem, model: Array, domain: Array, speed: float) -> Array:
    """(states,): an upper bound on |true rate - linear rate| over the domain and all inputs."""
    names = [*subsystem.states, *subsystem.controls, *subsystem.wind, *subsystem.planner]
    symbols = sympy.symbols(f"s:{len(names)}")
    ends = [*domain.T, *subsystem.controls.values()]
    ends += [(-size, size) for size in (*subsystem.wind.values(), speed)]
    box = dict(zip(symbols, ends, strict=True))
    bounds = []
    for row, text in enumerate(subsystem.dynamics):
        true = evaluate(text, dict(zip(names, symbols, strict=True)), _SYMBOLIC, sympy.Rational)
        terms = zip(model[row], [*symbols[:-1], 1], strict=True)
        linear = sum(sympy.Rational(factor) * term for factor, term in terms)
        bounds.append(_largest(true - linear + (symbols[-1] if row == 0 else 0), box))
    return np.array(bounds)


def _largest(gap: Any, box: dict[Any, Any]) -> float:
    """Bound |gap| by the mean value theorem, on cells along the arguments that bend it."""
    symbols = list(box)
    slopes = [gap.diff(symbol) for symbol in symbols]
    functions = {name: getattr(iv, name) for name in _SMOOTH} | {"E": iv.e}
    value = sympy.lambdify(symbols, gap, [functions])
    gradient = sympy.lambdify(symbols, slopes, [functions])
    bent = [bool(slope.free_symbols) for slope in slopes]
    pieces = round(CELLS ** (1 / max(sum(bent), 1)))
    edges = [
        np.linspace(box[symbol][0], box[symbol][1], pieces + 1 if split else 2).tolist()
        for symbol, split in zip(symbols, bent, strict=True)
    ]
    worst = 0.0
    for cell in product(*([iv.mpf(e[i : i + 2]) for i in range(len(e) - 1)] for e in edges)):
        spread = sum(s * (x - x.mid) for s, x in zip(gradient(*cell), cell, strict=True))
        worst = max(worst, float(abs(value(*(x.mid for x in cell)) + spread).b))
    return worst
