"""The length of the best way to the goal from everywhere in a world, which only training knows."""

import math
from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, kernel, lesser

CELLS = 70_000  # In a field, unless thin obstacles need more.
MAX_CELLS = 2_000_000
TIGHT = 1.6  # A metre beside an obstacle counts as this many.
FAR = np.float32(1e9)  # The cost where there is no way.


class Field(NamedTuple):
    """`costs` in metres, at nodes that are `spacing` apart from the corner `low`."""

    costs: Array
    low: Array
    spacing: float


def solve_field(boxes: Array, walls: Array, goal: Array, margin: Array) -> Field:
    """The field of a point that keeps `margin` from the boxes and the walls."""
    extent = np.maximum(walls[1] - walls[0] - 2 * margin, 1e-3)
    spacing = min(float(np.cbrt(extent.prod() / CELLS)), 2 * margin.min())
    while (extent / spacing + 3).prod() > MAX_CELLS:
        spacing *= 1.1
    low, shape = walls[0] + margin - spacing, (extent // spacing).astype(int) + 3
    steps = np.full(shape, spacing, np.float32)  # The cost of a step to each node; 0 if blocked.
    reach = np.maximum(margin, spacing / 2)  # So that no box slips between the nodes.
    for growth, step in ((reach + spacing, TIGHT * spacing), (reach, 0)):
        firsts = np.ceil((boxes[:, 0] - growth - low) / spacing)
        stops = np.floor((boxes[:, 1] + growth - low) / spacing) + 1
        for x0, y0, z0, x1, y1, z1 in np.hstack([firsts, stops]).clip(0).astype(int).tolist():
            steps[x0:x1, y0:y1, z0:z1] = step
    costs = np.full(shape, FAR)
    near = ((goal - low) // spacing + np.indices((4, 4, 4)).reshape(3, -1).T - 1).astype(int)
    near = near.clip(1, shape - 2)
    near = near[steps[*near.T] > 0]
    costs[*near.T] = np.linalg.norm(low + near * spacing - goal, axis=1)
    _sweep(costs, steps)
    return Field(costs, low, spacing)


@kernel
def _sweep(costs: Array, steps: Array) -> None:
    """Solve the eikonal equation by fast sweeping. The outermost nodes are left as they are."""
    nx, ny, nz = costs.shape
    for turn in range(64):
        changes = 0
        for i in range(1, nx - 1):
            x = np.uintp(i if turn & 1 else nx - 1 - i)
            for j in range(1, ny - 1):
                y = np.uintp(j if turn & 2 else ny - 1 - j)
                for k in range(1, nz - 1):
                    z, one = np.uintp(k if turn & 4 else nz - 1 - k), np.uintp(1)
                    a = lesser(costs[x - one, y, z], costs[x + one, y, z])
                    b = lesser(costs[x, y - one, z], costs[x, y + one, z])
                    c = lesser(costs[x, y, z - one], costs[x, y, z + one])
                    step, old = steps[x, y, z], costs[x, y, z]
                    if step and lesser(lesser(a, b), c) + 0.57 * step < old:  # Just under 1 / √3.
                        costs[x, y, z] = min(_arrival(a, b, c, step), old)
                        changes += old - costs[x, y, z] > 2 * step
        if turn >= 7 and changes < costs.size // 700:
            return


@inlined
def _arrival(a: float, b: float, c: float, step: float) -> float:
    """A node's cost, from the lesser of its neighbours' on each axis: Godunov's upwind rule."""
    least = min(a, b, c)
    middle, most, added = max(min(a, b), min(max(a, b), c)) - least, max(a, b, c) - least, step
    if added > middle:
        added = (middle + math.sqrt(2 * step * step - middle * middle)) / 2
    if added > most:
        total, squares = middle + most, middle * middle + most * most - step * step
        added = (total + math.sqrt(max(total * total - 3 * squares, 0.0))) / 3
    return least + added


@inlined
def cost_at(field: Field, x: float, y: float, z: float) -> float:
    """At a point, between those of the eight nodes about it that have a way; FAR if none has."""
    costs, low, scale = field.costs, field.low, 1 / field.spacing
    x, y, z = (x - low[0]) * scale, (y - low[1]) * scale, (z - low[2]) * scale
    i, j = min(max(int(x), 0), costs.shape[0] - 2), min(max(int(y), 0), costs.shape[1] - 2)
    k = min(max(int(z), 0), costs.shape[2] - 2)
    total = weights = 0.0
    for corner in range(8):
        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
        cost = costs[i + a, j + b, k + c]
        weight = (abs((x - i - 1 + a) * (y - j - 1 + b) * (z - k - 1 + c)) + 1e-6) * (cost < FAR)
        total, weights = total + weight * cost, weights + weight
    return total / weights if weights else np.float64(FAR)
