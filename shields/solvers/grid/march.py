"""The value function of one subsystem, marched to ever longer horizons."""

import math
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from shields.arrays import Array
from shields.games import lattice
from shields.games.subsystem import Subsystem
from shields.solvers.grid.hamiltonian import tabulate
from shields.solvers.grid.stage import SWITCHES, Layout, stage
from shields.solvers.grid.stencils import GHOSTS, fill_ghosts

LANES = 16  # Runs are padded to whole vectors.
NODES_PER_THREAD = 30_000  # With fewer, waking a thread costs more than it saves.
# TVD Runge-Kutta, third and first order: how much of the step's first value each stage keeps.
_KEEPS = {"weno5": (0, 3 / 4, 1 / 3), "upwind": (0,)}


class March:
    """V on a subsystem's grid. It starts as the cost, at a horizon of zero.

    Attributes:
        hamiltonian: The cost and dynamics at the nodes.
        dt: The time step in seconds: the longest that the CFL number allows, unless lowered.
    """

    def __init__(self, subsystem: Subsystem, speed: float, scheme: str, cfl: float) -> None:
        self.hamiltonian = table = tabulate(subsystem, speed, lattice.axes(subsystem))
        self._keeps = np.array(_KEEPS[scheme], np.float32)
        # A power of two, so that scaling is exact. It keeps WENO's products within float32.
        self._scale = 2.0 ** round(math.log2(100 / (np.abs(table.cost).max() or 100)))
        cells = lattice.cells(subsystem)
        columns = zip(table.drift, table.spread, *table.gains, strict=True)
        crossings = sum(sum(map(np.abs, c)) / cell for c, cell in zip(columns, cells, strict=True))
        self.dt = cfl / max(float(np.max(crossings)), 1e-9)

        factors = [self._scale, *np.repeat(1 / cells, 2 + len(table.signs))]
        terms = [term * factor for term, factor in zip(table.terms, factors, strict=True)]
        self._layout = _lay_out(subsystem, terms, table.signs, scheme == "weno5")
        self._shape = tuple(n + 2 * GHOSTS for n in subsystem.nodes)
        self._arrays = [np.zeros(math.prod(self._shape) + LANES, np.float32) for _ in range(3)]
        self.values = table.cost

    @property
    def values(self) -> Array:
        """A float32 copy of V, with the grid's shape."""
        return self._interior() / np.float32(self._scale)

    @values.setter
    def values(self, values: Array) -> None:
        self._interior()[...] = values * self._scale
        for axis in reversed(range(len(self._shape))):
            self._fill(self._arrays[0], axis)

    def advance(self, steps: int) -> None:
        """Lengthen the horizon by so many time steps, on up to NUMBA_NUM_THREADS threads."""
        layout, dt = self._layout, np.float32(self.dt)
        threads = min(numba.config.NUMBA_NUM_THREADS, layout.nodes.prod() // NODES_PER_THREAD)
        shares = np.array_split(np.arange(layout.nodes[0]), max(threads, 1))
        rows = SWITCHES + len(layout.signs) + 2 * layout.gaps.sum()
        shape = (
            rows,
            _whole_vectors(layout.width + layout.strides[len(layout.gaps) :].max(initial=0)),
        )
        mine, *others = [(share, np.zeros(shape, np.float32)) for share in shares]
        with ThreadPoolExecutor(len(shares)) as pool:
            for _ in range(steps):
                old, first, second = self._arrays
                now = old
                for keep, out in zip(self._keeps, (first, second, first), strict=False):
                    common = layout, old, now, out, keep, dt
                    jobs = [pool.submit(stage, *common, *share) for share in others]
                    stage(*common, *mine)
                    for job in jobs:
                        job.result()
                    self._fill(now := out, 0)
                self._arrays = [first, old, second]

    def _interior(self) -> Array:
        padded = self._arrays[0][:-LANES].reshape(self._shape)
        return padded[(slice(GHOSTS, -GHOSTS),) * padded.ndim]

    def _fill(self, array: Array, axis: int) -> None:
        layout = self._layout
        fill_ghosts(array[:-LANES], layout.nodes[axis], layout.strides[axis], layout.periodic[axis])


def _whole_vectors(length: int) -> int:
    return length + -length % LANES


def _lay_out(subsystem: Subsystem, terms: list[Array], signs: list[float], weno: bool) -> Layout:
    nodes = np.array(subsystem.nodes)
    strides = np.append(np.cumprod(nodes[:0:-1] + 2 * GHOSTS)[::-1], 1)
    outer = max(len(nodes) - 2, 1)  # The axes after these lie within a run.
    length = int((nodes[outer:] - 1) @ strides[outer:]) + 1
    starts = (
        np.tensordot(strides[:outer], np.indices(subsystem.nodes[:outer]), 1)
        + GHOSTS * strides.sum()
    )
    within = np.tensordot(strides[outer:], np.indices(subsystem.nodes[outer:]), 1).astype(int)
    tables, places, used = [], [], 0
    for term in terms:
        table = np.zeros((*term.shape[:outer], _whole_vectors(length)), np.float32)
        table[..., within] = term
        rows = used + np.arange(0, table.size, table.shape[-1]).reshape(term.shape[:outer])
        places.append(np.broadcast_to(rows, nodes[:outer]).reshape(nodes[0], -1))
        tables.append(table.ravel())
        used += table.size
    return Layout(
        weno=weno,
        length=length,
        width=_whole_vectors(length),
        gaps=np.array([nodes[axis + 1 : outer].prod() for axis in range(outer)]),
        nodes=nodes,
        strides=strides,
        periodic=lattice.wraps(subsystem),
        starts=starts.reshape(nodes[0], -1),
        terms=np.concatenate(tables),
        places=np.ascontiguousarray(np.stack(places, axis=-1)),
        signs=np.array(signs, np.float32),
    )
