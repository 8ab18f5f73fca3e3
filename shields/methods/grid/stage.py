"""The hot loop: one Runge-Kutta stage of ∂V/∂t = H(∇V), V ≥ cost.

Values lie in a flat float32 array, in rows along the last axis. Each row starts on a whole vector,
with a spare vector before it for ghosts. A slab is all the rows with one index on the first axis,
and is one thread's unit of work. The rate is summed in the output, axis by axis, on sheets of rows
that are small enough to stay in the cache while simple loops pass over them.
"""

from typing import NamedTuple

from numpy import float32 as f32

from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.methods.grid.simd import (
    LANES,
    Vector,
    absolute,
    by_sign,
    fma,
    load,
    maximum,
    minimum,
    splat,
    store,
)
from shields.methods.grid.stencils import LEFT, RIGHT, Sheet, across_rows, along_rows, fill_ghosts
from shields.threads import next_range

BLOCK = 32  # The most slabs in a sheet along the first axis.
# TVD Runge-Kutta: how much of the step's first value each stage keeps. One stage is Euler's method.
_KEEPS = (0.0, 3 / 4, 1 / 3)


class Layout(NamedTuple):
    """A grid and a Hamiltonian, as the kernel reads them.

    Attributes:
        weno: Fifth-order differences, not first-order.
        width: The nodes in a row, rounded up to whole vectors.
        slab: From one slab to the next, in the values.
        nodes: (axes,).
        gaps: (axes - 1,): how many rows lie between neighbours along each axis.
        periodic: (axes,).
        forced: (axes,): whether any input moves this axis alone.
        terms: The Hamiltonian's arrays, per cell, in rows.
        places: (rows in a slab, terms): where each array's part for the first slab's rows starts.
        strides: (axes - 1, terms): how far that moves with each step along an axis.
        signs: The Hamiltonian's signs.
        switches: (signs, values): space to sum the switching functions; zero between stages.
    """

    weno: bool
    width: int
    slab: int
    nodes: Array
    gaps: Array
    periodic: Array
    forced: Array
    terms: Array
    places: Array
    strides: Array
    signs: Array
    switches: Array


@inlined
def _godunov(left: Vector, right: Vector, drift: Vector, spread: Vector) -> Vector:
    """drift p + spread |p| at its extreme between the differences: the least dissipation.

    It is the greater of two lines, or with a negative spread the lesser. Each line takes its own
    upwind difference, and the kink at p = 0 counts if one rises and the other falls.
    """
    up, down = drift + spread, drift - spread
    first, second = up * by_sign(up, left, right), down * by_sign(down, left, right)
    kink = by_sign(up * down, 0, first)
    least, most = minimum(minimum(first, second), kink), maximum(maximum(first, second), kink)
    return by_sign(spread, least, most)


@inlined
def _term(layout: Layout, term: int, slab: int, row: int, along: int) -> tuple[int, int]:
    """Where a term's part for a sheet starts, and its stride."""
    return layout.places[row, term] + slab * layout.strides[0, term], layout.strides[along, term]


@inlined
def _add_axis(
    layout: Layout,
    sheet: Sheet,
    slab: int,
    row: int,
    along: int,
    axis: int,
    work: Array,
    rate: Array,
) -> None:
    """Add one axis's part of the numerical Hamiltonian, from its differences in `work`."""
    terms, lefts, rights, pitch = layout.terms, work[LEFT], work[RIGHT], work.shape[2]
    own, shift = 1 + axis * (2 + len(layout.signs)), pitch if axis == along else 1
    drifts, drift_stride = _term(layout, own, slab, row, along)
    spreads, spread_stride = _term(layout, own + 1, slab, row, along)
    end = sheet.rows * pitch  # LLVM would unroll a `for`, at a loss on so few rows.
    for column in range(0, sheet.width, LANES):
        at, cell, drift, spread = sheet.at + column, column, drifts + column, spreads + column
        if layout.forced[axis]:
            while cell < end:
                left, right = load(lefts, cell), load(rights, cell + shift)
                part = _godunov(left, right, load(terms, drift), load(terms, spread))
                store(rate, at, load(rate, at) + part if axis else part)
                at, cell = at + sheet.stride, cell + pitch
                drift, spread = drift + drift_stride, spread + spread_stride
        else:
            while cell < end:
                left, right = load(lefts, cell), load(rights, cell + shift)
                part = load(terms, drift) * by_sign(load(terms, drift), left, right)
                store(rate, at, load(rate, at) + part if axis else part)
                at, cell, drift = at + sheet.stride, cell + pitch, drift + drift_stride
    for j in range(len(layout.signs)):  # An input's switching function, and its local dissipation.
        (gains, stride), switch = _term(layout, own + 2 + j, slab, row, along), layout.switches[j]
        for column in range(0, sheet.width, LANES):
            for i in range(sheet.rows):
                at, cell = sheet.at + i * sheet.stride + column, i * pitch + column
                left, right = load(lefts, cell), load(rights, cell + shift)
                gain = splat(0.5) * load(terms, gains + i * stride + column)
                store(switch, at, fma(gain, right + left, load(switch, at)))
                store(rate, at, fma(absolute(gain), right - left, load(rate, at)))


@inlined
def _step(
    layout: Layout,
    sheet: Sheet,
    slab: int,
    row: int,
    old: Array,
    now: Array,
    out: Array,
    keep: f32,
    dt: f32,
) -> None:
    """Finish the rate in `out`, and replace it with the new values."""
    for j in range(len(layout.signs)):
        switch, sign = layout.switches[j], layout.signs[j]
        for column in range(0, sheet.width, LANES):
            for i in range(sheet.rows):
                at = sheet.at + i * sheet.stride + column
                store(out, at, fma(sign, absolute(load(switch, at)), load(out, at)))
                store(switch, at, splat(0))
    costs, stride = _term(layout, 0, slab, row, len(layout.gaps) - 1)
    for column in range(0, sheet.width, LANES):
        at, cost = sheet.at + column, costs + column
        while at < sheet.at + sheet.rows * sheet.stride:
            stepped = maximum(fma(dt, load(out, at), load(now, at)), load(layout.terms, cost))
            store(out, at, fma(keep, load(old, at) - stepped, stepped))
            at, cost = at + sheet.stride, cost + stride
    fill_ghosts(out, sheet, layout.nodes[-1], layout.periodic[-1])


@kernel
def _slabs(
    work: Array,
    layout: Layout,
    begin: int,
    end: int,
    old: Array,
    now: Array,
    out: Array,
    keep: f32,
    dt: f32,
) -> None:
    """On a range of slabs, out = keep × old + (1 - keep) × an Euler step from `now`."""
    nodes, gaps, weno, last = layout.nodes, layout.gaps, layout.weno, len(layout.gaps)
    pitch, ahead = layout.width + LANES, begin  # The first axis is summed up to slab `ahead`.
    for slab in range(begin, end):
        for along in range(0 if slab == ahead else 1, last):
            first, count, stride = 0, nodes[along], gaps[along] * pitch
            if along == 0:
                ahead = min(slab + BLOCK, end)
                first, count, stride = slab, ahead - slab, layout.slab
            wraps, finishes = layout.periodic[along], along == last - 1
            for start in range(0, gaps[0], gaps[along] * nodes[along]):
                for row in range(start, start + gaps[along]):
                    at = LANES + slab * layout.slab + row * pitch
                    sheet = Sheet(at, stride, count, layout.width)
                    across_rows(now, sheet, first, nodes[along], wraps, weno, work, out)
                    _add_axis(layout, sheet, slab, row, along, along, work, out)
                    if finishes:
                        along_rows(now, sheet, nodes[last], weno, work, old)
                        _add_axis(layout, sheet, slab, row, along, last, work, out)
                        _step(layout, sheet, slab, row, old, now, out, keep, dt)


@inlined
def _stage(
    work: Array, layout: Layout, begin: int, end: int, arrays: Array, step: int, stage: int, dt: f32
) -> None:
    """Steps go to and fro between the first two arrays. The third holds a second stage."""
    old, new, spare = arrays[step % 2], arrays[1 - step % 2], arrays[2]
    now, out = (old, new) if stage == 0 else (new, spare) if stage == 1 else (spare, new)
    _slabs(work, layout, begin, end, old, now, out, f32(_KEEPS[stage]), dt)


@kernel
def share_stage(
    shares: Array,
    thread: int,
    work: Array,
    layout: Layout,
    arrays: Array,
    step: int,
    stage: int,
    dt: f32,
) -> None:
    """One stage of a time step, on the slabs that this thread claims."""
    begin, end = next_range(shares, thread)
    while begin < end:
        _stage(work, layout, begin, end, arrays, step, stage, dt)
        begin, end = next_range(shares, thread)


@kernel
def take_steps(
    work: Array, layout: Layout, arrays: Array, steps: tuple[int, int], stages: int, dt: f32
) -> None:
    """Whole time steps, on a grid so small that a call from Python for each stage would tell."""
    for step in range(steps[0], steps[1]):
        for stage in range(stages):
            _stage(work, layout, 0, layout.nodes[0], arrays, step, stage, dt)
