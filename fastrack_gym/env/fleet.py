"""Quadrotors that step together: what the single env, the batch and the swarm are made of."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastrack_gym.env.airspace import Airspace
from fastrack_gym.env.batch import OUTCOME, Results, Workspace, make_batch, make_workspace
from fastrack_gym.env.mapping import Mapper, NoMaps
from fastrack_gym.env.observation import make_observers, refit_observers
from fastrack_gym.env.period import (
    BEGIN,
    CONTROLLED,
    DECIDE,
    DRAW,
    FLY,
    OBSERVE,
    PLACE,
    PREDICT,
    RESET,
    RESET_FIRST,
    REVIEW,
    SCORE,
    SENSE,
    START,
    STEP,
    TICK,
    UNREAD,
    advance,
)
from fastrack_gym.env.settings import NO_LIMIT, EnvSettings
from fastrack_gym.env.world_store import WorldStore
from fastrack_gym.vehicle.bullet import BulletPhysics
from fastrack_gym.vehicle.interface import STATES
from fastrack_gym.worlds.sources import Source
from fastrack_gym.worlds.world import World
from shields.arrays import Array, finite
from shields.compiled import Specialised
from shields.interface import Parameters
from shields.parameters import check_start
from shields.step import States, controller_inputs
from shields.threads import ThreadPool

Controller = Callable[[Array, Array], Any]
BARE_STEP = STEP & ~(DECIDE | REVIEW)  # One period without the shield, under the members' controls.


class Fleet:
    """Owns the members' state and worlds, and runs the stages of `period.advance` on them.

    Args:
        count: How many members.
        max_steps: Steps after which an episode is truncated.
        threads: Among which the members are shared out.
        own: The world to which the stage DRAW returns a member.
        swarm: The members fly in one world, where they can meet.

    Attributes:
        batch: The members' state.
        results: Those of the last step or reset. They are overwritten, unless `renew` is called.
        final: With RESET_AFTER, each member's at the end of its last episode.
        bullet: PyBullet's driver, if that is the physics.
        airspace: A swarm's.
        mapper: It takes the scans, if there is a lidar or camera.
        world: The one that `start_in` gave to all the members.
        timed: Set it to have `commanded_at` kept: `time.perf_counter` when the last step's first
            controls had been decided.
        observed: Clear it for steps whose observations nobody reads. They may then be left unset,
            but for that of an episode's end.
    """

    def __init__(
        self,
        settings: EnvSettings,
        count: int,
        max_steps: int = NO_LIMIT,
        threads: int = 1,
        own: Source | None = None,
        swarm: bool = False,
    ) -> None:
        self.settings, self.count, self._size = settings, count, settings.observation_size(count)
        self.mapper = Mapper(settings, count, threads) if settings.sensor else None
        maps = self.mapper.maps if self.mapper else NoMaps()
        self.batch, self.store = (
            make_batch(settings, count, max_steps, maps),
            WorldStore(count, own),
        )
        self.airspace = Airspace(count) if swarm else None
        if self.airspace:
            self.batch = self.batch._replace(airspace=self.airspace.drones)
        on_bullet = settings.physics == "pybullet"
        self.bullet = BulletPhysics(settings.vehicle, self.batch.bodies) if on_bullet else None
        self.everyone, self.timed, self.commanded_at = np.ones(count, bool), False, 0.0
        self.observed = True
        self.renew()
        self.final = Results(*map(np.empty_like, self.results))  # Untouched, it takes no memory.
        self._actions = np.zeros((count, 3))
        self._observers = make_observers(settings, count, threads)
        self._pool, self._room = ThreadPool(threads, count, 8), (-1, -1)
        self._workspaces: list[Workspace] = []
        self._kernels: dict[type, Specialised] = {}
        self._load_worlds()

    @property
    def tick(self) -> int:
        """Periods since `start_in`."""
        return int(self.batch.members["tick"].max())

    def renew(self) -> None:
        """Have the next results go to new arrays, so that the last ones can be given away."""
        observations = np.empty((self.count, self._size), np.float32)
        self.results = Results(observations, np.empty(self.count, OUTCOME))

    def trace(self, traced: bool = True) -> None:
        """Keep `batch.tracks` and each member's `error`, from the next step on; or stop."""
        points = self.settings.periods * self.settings.vehicle.substeps + 1
        self.batch = self.batch._replace(tracks=np.zeros((self.count * traced, 2, points, 3)))

    def use_shield(self, shield: Parameters) -> None:
        """Fly on with these parameters, which are for the same table."""
        self.settings = replace(self.settings, shield=shield)
        self.batch = self.batch._replace(shield=self.settings.flown_shield)
        self._observers = refit_observers(self.settings, self._observers)
        pairs = zip(self._workspaces, self._observers, strict=True)
        self._workspaces = [work._replace(observer=observer) for work, observer in pairs]

    def assign(self, worlds: dict[int, World]) -> None:
        """Give members the worlds of their next episodes."""
        for member, world in worlds.items():
            self.store.assign(member, world)
        self._load_worlds()

    def draw_clutter(self) -> World:
        """Draw the fleet's own clutter for the first member's next episode."""
        self.run(DRAW, self.everyone)
        drawn, tiles = self._worlds.index[0], self._worlds.tiles[: self._worlds.drawn]
        return World(drawn["walls"], tiles, *drawn["ends"])

    def start_in(self, world: World, ends: Array | None = None, logged: bool = True) -> None:
        """Start everyone's episode in one world.

        Args:
            ends: (count, 2, 3): each member's own start and goal.
            logged: Keep `batch.first_sensed`.
        """
        self.world, store = world, self.store
        store.assign(slice(self.count), world)
        self._load_worlds()
        log = np.zeros((self.count * logged, len(store.scene.tiles)), np.int32)
        self.batch = self.batch._replace(first_sensed=log)
        if ends is not None:
            store.worlds.index["ends"][:-1] = ends
        if self.airspace:
            self.airspace.open(self.settings, world, store.worlds.index["ends"][:-1, 0])
        self.reset(self.everyone)
        if self.airspace:
            self.airspace.stake_first_claims(self.batch)
            self.run(OBSERVE, self.everyone)
        if self.bullet:
            self.bullet.reset(store.scene, store.tracks)

    def reset(self, chosen: Array, draw: bool = False) -> None:
        """Start the chosen members' episodes: with `draw` in the own world, or else as assigned."""
        if not self.mapper:
            return self.run(RESET | DRAW * draw, chosen)
        self.run(PLACE | SENSE, chosen)
        self.mapper.scan(self.batch, self._worlds, chosen, self._workspaces)
        self.run(START | OBSERVE, chosen)
        for member in self.batch.members[chosen]:  # A world's check cannot foresee the map.
            check_start(self.settings.start_margin, member["start_outcome"], member["plan"])
        return None

    def run(self, stages: int, chosen: Array, periods: int = 1, batch: Any = None) -> None:
        """Run stages on the chosen members, of this fleet's batch or of a variant of it."""
        self._pool.run(
            self._advance,
            self._workspaces,
            batch or self.batch,
            self._worlds,
            self._crowds,
            chosen,
            stages,
            periods,
            self._actions,
            self.results,
            self.final,
        )

    def step(
        self,
        actions: Array,
        chosen: Array,
        stages: int = STEP,
        controller: Controller | None = None,
    ) -> None:
        """Fly the chosen members for a step. An error in a user's function moves none of them.

        Args:
            actions: (count, 3): finite, C-ordered floats.
            stages: STEP, perhaps with a way of resetting, or BARE_STEP.
            controller: A user's, for a fleet of one.
        """
        self._actions, periods = actions, self.settings.periods if stages & DECIDE else 1
        if controller:
            stages |= self._ask(controller)
        if self.settings.wind_function:
            resetting = self.batch.members["ended"] & bool(stages & RESET_FIRST)
            self.ask_for_wind(chosen & ~resetting)
        if self.bullet or self.airspace or self.mapper or self.timed:
            self._step_in_parts(stages, chosen, periods)
        else:
            self.run(stages if self.observed else stages | UNREAD, chosen, periods)

    def ask_for_wind(self, chosen: Array) -> None:
        """Call the user's wind function for each of the chosen members."""
        members, bodies = self.batch.members, self.batch.bodies
        rows, steps = np.flatnonzero(chosen).tolist(), members["steps"].tolist()
        winds = [self.settings.call_wind(steps[row], bodies[row, :STATES]) for row in rows]
        members["wind"][rows] = np.reshape(winds, (-1, 3))

    def refresh(self) -> None:
        """Take the bodies' state from PyBullet, where someone may have changed it."""
        if self.bullet:
            self.bullet.refresh(self._workspaces[0].paths)

    def close(self) -> None:
        """Stop the threads, and release PyBullet's client. Closing twice is harmless."""
        self._pool.close()
        for part in self.bullet, self.mapper:
            if part:
                part.close()

    def _step_in_parts(self, stages: int, chosen: Array, periods: int) -> None:
        """The same stages, with a swarm's airspace, PyBullet and the scans taking their turns."""
        air, bullet, mapper, flying = self.airspace, self.bullet, self.mapper, chosen
        paths, contacts = self._workspaces[0].paths, self.batch.members["contact"]
        traced = len(self.batch.tracks) > 0
        before = stages & (BEGIN | DECIDE | CONTROLLED | PREDICT)
        after = stages & (TICK | SENSE | REVIEW | (0 if bullet else FLY))
        for period in range(periods):
            if self.timed and period == 0:
                self._decide(before & ~PREDICT, flying)
                self.commanded_at = time.perf_counter()
                self.run(PREDICT, flying)
            else:
                self._decide(before, flying)
            before &= ~BEGIN
            if air:
                air.find_contacts(self.batch, paths)
            if bullet and bullet.ids:
                bullet.step(paths, self.tick if self.store.tracks else 0, contacts, traced)
            if not (air or mapper) and (period == periods - 1 or contacts[0]):
                return self.run(after | OBSERVE | SCORE, flying)  # It saves a call.
            self.run(after, flying)
            if mapper:
                mapper.scan(self.batch, self._worlds, flying, self._workspaces)
            if air:
                air.share_out(self.batch, self.results.outcomes)
            if np.count_nonzero(contacts):
                crashed, flying = flying & (contacts > 0), flying & (contacts == 0)
                for row in np.flatnonzero(crashed).tolist() if air and bullet else ():
                    bullet.remove(row)  # type: ignore[union-attr]
                if not flying.any():
                    break
        return self.run(OBSERVE | SCORE, chosen)

    def _decide(self, stages: int, flying: Array) -> None:
        """In a swarm, a drone whose episode is over holds its place: it asks for no velocity."""
        shield = self.batch.shield
        if self.airspace and shield.control_actions and self.batch.members["ended"].any():
            ended = self.batch.members["ended"]
            holding = self.batch._replace(shield=shield._replace(control_actions=False))
            self.run(stages, flying & ended, batch=holding)
            flying = flying & ~ended
        self.run(stages, flying)

    def _ask(self, controller: Controller) -> int:
        """A controller needs the plan's velocity, so the decision is first rehearsed on a copy."""
        batch = self.batch
        states = States(*map(np.copy, batch.states))
        copies: dict[str, Any] = {"members": batch.members.copy(), "streams": batch.streams.copy()}
        self.run(BEGIN | DECIDE, self.everyone, batch=batch._replace(states=states, **copies))
        asked = controller(*controller_inputs(batch.shield, states, 0))
        batch.members["control"] = finite(asked, (3,), "the controller's output")
        return CONTROLLED

    def _load_worlds(self) -> None:
        """Make room for the largest world. The kernel has another form among movers."""
        store = self.store
        self._worlds, self._crowds = store.worlds, store.crowds
        if type(self._crowds) not in self._kernels:
            self._kernels[type(self._crowds)] = Specialised(advance)
        self._advance = self._kernels[type(self._crowds)]
        if store.most_tiles > self._room[0] or store.most_movers > self._room[1]:
            self._room = store.most_tiles * 3 // 2, store.most_movers
            drones = self.count if self.airspace else 0
            paths = self.count if self.airspace or self.mapper else 1  # Kept from call to call.
            self._workspaces = [
                make_workspace(self.settings, observer, *self._room, drones, paths)
                for observer in self._observers
            ]
            if paths > 1:  # Another thread may take a member on.
                shared = self._workspaces[0].paths
                self._workspaces = [work._replace(paths=shared) for work in self._workspaces]
