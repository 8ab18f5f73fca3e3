"""The short twin of benchmarks/sensor_safety.py."""

import pytest
from sensor_safety import AGENTS, WORLDS, HitsOnly, campaign

from fastrack_gym import Sensor

CLUTTER = WORLDS["clutter"][1]


@pytest.mark.parametrize("kind", ["lidar", "camera"])
def test_hostile_agents_touch_nothing(kind):
    tallies = [campaign(Sensor(kind), CLUTTER, agent, 120) for agent in AGENTS]
    assert all(tally.collisions == tally.lapses == tally.wrong_cells == 0 for tally in tallies)
    assert sum(tally.metres for tally in tallies) > 16
    assert all(tally.interventions > 30 for tally in tallies)


def test_they_crash_when_only_the_hits_count():
    assert campaign(HitsOnly("camera"), CLUTTER, "corners", 120).collisions > 0
