"""What is measured in one episode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shields.arrays import Array


@dataclass
class Result:
    """One episode. Apart from the latencies, it depends only on the setup and the seed.

    Attributes:
        outcome: "success", "collision", "timeout", "no path", "stuck" or "error".
        error: For "error", its cause.
        bound_violations: Steps in which the error passed the bound in force.
        max_error: (3,): metres between the vehicle and the plan.
        max_error_ratio: The largest error, as a fraction of the bound then in force.
        overrides: Steps whose control the shield changed.
        interventions: Steps whose control or plan it changed.
        planning_latency: Median seconds for a replan, or for a policy's action.
        control_latency: Median seconds from a step's action to its first safe control. In a
            swarm, whose shields decide in turn, it is one drone's share.
        mean_speed: The distance that the vehicle flew over the time that it took, in m/s.
        top_speed: The same, for its fastest step.
        solver_failures: Steps on which MPC's program was not solved, so that the plan braked.
        at_fault: Collisions that came while the plan was moving.
        unguaranteed: Steps without the guarantee.
        drones: How many flew. A swarm's outcome is the worst of theirs, and its counts are sums.
        arrivals: How many of them arrived.
        drone_steps: The steps that they flew until then, added up.
    """

    seed: int
    outcome: str = "timeout"
    error: str | None = None
    steps: int = 0
    bound_violations: int = 0
    max_error: list[float] = field(default_factory=lambda: [0.0] * 3)
    max_error_ratio: float = 0.0
    overrides: int = 0
    interventions: int = 0
    planning_latency: float | None = None
    control_latency: float | None = None
    mean_speed: float = 0.0
    top_speed: float = 0.0
    solver_failures: int = 0
    at_fault: int = 0
    unguaranteed: int = 0
    drones: int = 1
    arrivals: int = 0
    drone_steps: int = 0

    def __post_init__(self) -> None:
        if self.drones == 1:  # Older journals lack these.
            self.arrivals, self.drone_steps = int(self.outcome == "success"), self.steps

    def add_step(self, errors: Array, bound: Array, speed: float, info: Any) -> None:
        """Count one drone's step, from its largest errors, its mean speed and its info's flags."""
        ratio = float((errors / bound).max())
        self.drone_steps += 1
        self.mean_speed += (float(speed) - self.mean_speed) / self.drone_steps
        self.top_speed = max(self.top_speed, float(speed))
        self.max_error = np.maximum(self.max_error, errors).tolist()
        self.bound_violations += not ratio <= 1
        self.max_error_ratio = max(self.max_error_ratio, ratio)
        self.overrides += int(info["overridden"])
        self.interventions += int(info["intervened"])
        self.at_fault += int(info["at_fault"])
        self.unguaranteed += not info["guaranteed"]
        self.arrivals += int(info["is_success"])
