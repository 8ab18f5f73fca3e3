"""One-sided differences along one axis of a flat float32 array, and the ghost nodes they read."""

from numpy import float32 as f32

from shields.arrays import Array
from shields.compiled import inlined, kernel, vectorised, view

GHOSTS = 3  # Nodes beyond each end of each axis.
EPSILON = 1e-5  # WENO's guard against a zero roughness, for a cost scaled to about 100.


@view
def run_at(values: Array, start: int, like: Array) -> Array:
    """As many values as `like` has. A loop over a slice vectorises; one with offsets does not."""
    return values[start : start + len(like)]


@vectorised
def upwind(values: Array, at: int, stride: int, left: Array, right: Array) -> None:
    """First-order differences, per cell, of the run of nodes that starts at `at`."""
    before, here = run_at(values, at - stride, left), run_at(values, at, left)
    after = run_at(values, at + stride, left)
    for i in range(len(left)):
        left[i], right[i] = here[i] - before[i], after[i] - here[i]


@inlined
def _correction(a: f32, b: f32, c: f32, d: f32) -> f32:
    """What WENO adds to the central difference, from four second differences (Jiang and Peng)."""
    ab, bc, cd = a - b, b - c, c - d
    far, middle, near = a - f32(3) * b, b + c, f32(3) * c - d
    far = f32(13 / 3) * ab * ab + (far * far + f32(EPSILON))
    middle = f32(13 / 3) * bc * bc + (middle * middle + f32(EPSILON))
    near = f32(13 / 3) * cd * cd + (near * near + f32(EPSILON))
    # The weights are 1, 6 and 3 over each roughness squared. Cross-multiplied, one division does.
    first, second, third = middle * near, far * near, far * middle
    first, third = first * first, f32(3) * third * third
    total = first + third + f32(6) * second * second
    return (f32(4) * first * (ab - bc) + (third + third - total) * (bc - cd)) / total * f32(1 / 12)


@vectorised
def weno5(values: Array, at: int, stride: int, left: Array, right: Array) -> None:
    """Fifth-order WENO differences, per cell, of the run of nodes that starts at `at`."""
    v0, v1 = run_at(values, at - 3 * stride, left), run_at(values, at - 2 * stride, left)
    v2, v3 = run_at(values, at - stride, left), run_at(values, at, left)
    v4, v5 = run_at(values, at + stride, left), run_at(values, at + 2 * stride, left)
    v6 = run_at(values, at + 3 * stride, left)
    for i in range(len(left)):
        d0, d1, d2 = v1[i] - v0[i], v2[i] - v1[i], v3[i] - v2[i]
        d3, d4, d5 = v4[i] - v3[i], v5[i] - v4[i], v6[i] - v5[i]
        s0, s1, s2, s3, s4 = d1 - d0, d2 - d1, d3 - d2, d4 - d3, d5 - d4
        central = f32(7 / 12) * (d2 + d3) - f32(1 / 12) * (d1 + d4)
        left[i] = central - _correction(s0, s1, s2, s3)
        right[i] = central + _correction(s4, s3, s2, s1)


@kernel
def fill_ghosts(block: Array, nodes: int, stride: int, periodic: bool) -> None:
    """Fill one axis's ghosts, in a block of shape (any, nodes + 2 GHOSTS, stride), flattened.

    A periodic axis wraps. Otherwise the values go on rising, at the edge's slope, so that the
    tracker gains nothing by leaving the grid.
    """
    for first in range(GHOSTS * stride, len(block), (nodes + 2 * GHOSTS) * stride):
        last = first + (nodes - 1) * stride
        if periodic:
            for i in range(GHOSTS * stride):
                block[first - 1 - i] = block[last + stride - 1 - i]
                block[last + stride + i] = block[first + i]
        else:
            _extend(block, first, -stride)
            _extend(block, last, stride)


@inlined
def _extend(block: Array, at: int, outward: int) -> None:
    if abs(outward) == 1:
        rise = abs(block[at] - block[at - outward])
        for step in range(1, GHOSTS + 1):
            block[at + step * outward] = block[at] + f32(step) * rise
        return
    edge = block[at : at + abs(outward)]
    inner = run_at(block, at - outward, edge)
    for step in range(1, GHOSTS + 1):
        ghost = run_at(block, at + step * outward, edge)
        for i in range(len(edge)):
            ghost[i] = edge[i] + f32(step) * abs(edge[i] - inner[i])
