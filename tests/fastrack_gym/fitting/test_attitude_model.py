import numpy as np
import pytest

from fastrack_gym.fitting.attitude_model import identify
from fastrack_gym.fitting.fit import read_flights
from fastrack_gym.fitting.samples import Samples


def models(*paths):
    flights = Samples.join(read_flights(paths)[0])
    return identify(flights, [0, 1]), identify(flights, [2])


@pytest.mark.parametrize(("seed", "rate"), [*enumerate([20, 50, 100, 250, 50, 50])])
def test_a_random_vehicle_is_recovered(fly, save, seed, rate):
    rng = np.random.default_rng(seed)
    gain, lag, drag, yaw = rng.uniform([0.7, 0.05, 0.1, -3], [1.2, 0.25, 0.6, 3])
    delay, thrust_gain = 0.002 * rng.integers(0, 60), rng.choice([0.5, 0.8, 1.8])
    truth = {"gain": gain, "lag": lag, "delay": delay, "drag": drag}
    rows = fly(40, rate, yaw, spin=0.3 * (seed % 2), seed=seed, thrust_gain=thrust_gain, **truth)
    horizontal, vertical = models(save(rows))
    assert {key: getattr(horizontal.response, key) for key in truth} == pytest.approx(
        truth, abs=0.02
    )
    assert vertical.response.gain == pytest.approx(thrust_gain, rel=0.03)
    assert vertical.response.trim + 9.81 == pytest.approx(9.81 / thrust_gain, rel=0.005)
    assert vertical.response.drag == pytest.approx(drag, abs=0.03)
    assert vertical.response.delay + vertical.response.lag == pytest.approx(delay + 0.07, abs=0.01)
    assert max(horizontal.worst, vertical.worst) < 0.4  # The noise's doing.


@pytest.mark.parametrize("steady", [False, True])
def test_the_residual_finds_a_known_push(fly, save, steady):
    rows = fly(gust=lambda time: np.array([0, 0.8, 0]) * (steady or 20 < time < 21))
    horizontal, _ = models(save(rows))
    assert 0.78 < horizontal.worst < 1.05
    assert horizontal.response.gain == pytest.approx(0.9, abs=0.02)


def test_a_prediction_owes_nothing_to_the_samples_it_is_judged_on(rows, save):
    before, _ = models(save(rows))
    rows[700:750, 4] += 0.5 * np.hanning(50) * np.sin(np.arange(50) / 5)  # From 14 s to 15 s.
    after, _ = models(save(rows))
    assert after.response != before.response
    assert after.predicted[1200:1350] == pytest.approx(before.predicted[1200:1350], abs=1e-6)


def test_the_real_logs_are_predicted_as_well_as_by_their_reference_fit(real_logs):
    horizontal, vertical = models(*real_logs)
    assert (np.r_[horizontal.error, vertical.error] < 1.1 * np.array([0.074, 0.060, 0.070])).all()
    assert horizontal.baseline == pytest.approx([0.393, 0.411], rel=0.1)
    response = horizontal.response
    found = (response.gain, response.delay + response.lag, response.drag)
    assert found == pytest.approx((0.76, 0.11, 0.395), rel=0.1)
