"""CompVM and CloudScale, rule by rule."""

import numpy as np
import pytest

from madvm_env import DataCenter
from madvm_env.policies import make_policy
from madvm_env.policies.baselines.cloudscale import burst_padding, repeating_periods
from madvm_env.policies.estimation.recent import RecentSlots

DAY = np.arange(144)


def started(name, history, options=None, **settings):
    policy = make_policy(name, **options or {})
    datacenter = DataCenter(history.shape[1], **{"host_cores": 1, "n_hosts": 4} | settings)
    return policy, policy.reset(datacenter, history)


def test_a_compvm_pattern_by_hand():
    history = np.full((288, 1), 0.05)
    history[144 + 50] = 0.9  # smoothed to 0.73, then 0.186, then under 0.1
    policy, _ = started("compvm", history)
    expected = np.full(144, 0.1)
    expected[47:54] = 0.8
    expected[54] = 0.2
    np.testing.assert_allclose(policy.patterns(history)[0], expected)


def test_compvm_pairs_day_with_night():
    day, night = (np.where(abs(DAY - middle) < 20, 0.75, 0.15) for middle in (36, 108))
    _, placement = started("compvm", np.column_stack([day, day, night, night]))
    assert placement.tolist() == [0, 1, 0, 1]


def test_compvm_takes_the_tightest_fit_and_moves_the_largest_vm_on_overload():
    history = np.tile([0.5, 0.7, 0.3, 0.2], (144, 1))
    policy, placement = started("compvm", history, max_migrations=3)
    assert placement.tolist() == [0, 1, 1, 0]
    assert policy.act({"demand": history[0], "placement": placement}).tolist() == [0, 1, 1, 0]
    action = policy.act({"demand": [0.5, 0.7, 0.3, 0.6], "placement": placement})
    assert action.tolist() == [0, 1, 1, 2]


def test_cloudscale_finds_a_period_only_where_there_is_one():
    noise = np.random.default_rng(0).random(144)
    samples = np.column_stack([np.sin(DAY * 2 * np.pi / 12) + 0.1 * noise, noise, np.ones(144)])
    assert repeating_periods(samples, 0.85).tolist() == [12, 0, 0]


def test_cloudscale_forecasts_periodic_demand_by_its_signature():
    # Each level is passed both rising and falling, so a Markov chain could not be exact.
    wave = (0.5 + 0.4 * np.sin(np.arange(500) * 2 * np.pi / 12))[:, None]
    policy, _ = started("cloudscale", wave[:450], {"burst_frequencies": 0})
    for slot in range(449, 470):
        policy.act({"demand": wave[slot], "placement": [0]})
        assert policy.padded_forecast() == pytest.approx(wave[slot + 1])


def test_cloudscale_pads_by_its_recent_under_estimates():
    history = np.full((30, 1), 0.2125)  # the midpoint of a state
    history[-1] += 0.55  # the newest of ten errors weighs 10/55
    policy, _ = started("cloudscale", history, {"burst_frequencies": 0})
    assert policy.padded_forecast() == pytest.approx([0.7625 + 0.1])


@pytest.mark.parametrize("length", [1, 7, 100])
def test_burst_padding_matches_a_plain_fft(length):
    samples = np.random.default_rng(length).random((length, 40)) ** np.linspace(0.2, 4, 40)
    expected = []
    for series in samples.T:
        spectrum = np.fft.rfft(series)
        spectrum[: max(1, round(0.2 * len(spectrum)))] = 0
        bursts = np.fft.irfft(spectrum, length)
        expected.append(bursts.max() if np.mean(bursts > 0) > 0.5 else np.percentile(bursts, 80))
    np.testing.assert_allclose(burst_padding(samples, 0.8, 80), np.maximum(expected, 0), atol=1e-12)


def test_cloudscale_sheds_to_the_first_host_that_fits():
    history = np.tile([0.61, 0.51, 0.61, 0.31], (50, 1))
    policy, _ = started("cloudscale", history, max_migrations=3)
    assert policy.act({"demand": history[0], "placement": [0, 0, 1, 2]}).tolist() == [2, 0, 1, 2]


def test_recent_slots_are_the_tail_of_all_slots():
    rows = np.arange(60.0).reshape(30, 2)
    recent = RecentSlots(5, rows[:2])
    unlimited = RecentSlots(None, rows[:2])
    for end in range(3, 31):
        recent.append(rows[end - 1])
        unlimited.append(rows[end - 1])
        np.testing.assert_array_equal(recent.all(), rows[:end][-5:])
        np.testing.assert_array_equal(unlimited.all(), rows[:end])
