import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from madvm_env.traces import Trace, TraceError, load, markov
from madvm_env.traces.named import catalog
from madvm_env.traces.statistics import statistics


@pytest.mark.parametrize("name", catalog.GENERATED)
def test_generators_are_seeded_and_say_they_are_synthetic(name):
    first, same, other = (load(name, n_vms=7, slots=200, seed=seed) for seed in (1, 1, 2))
    assert first.digest() == same.digest() != other.digest()
    assert first.demand.shape == (200, 7)
    assert first.synthetic
    assert first.name == name
    size = 2 if name == "synthetic-tide" else 1
    sizes = first.lifetimes.cores if first.lifetimes else [size] * 7
    assert first.demand.max() <= max(sizes)
    assert first.lifetimes or first.vm_cores.tolist() == sizes


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("name", "mean", "deviation", "autocorrelation", "vm_means"),
    [  # as measured on planetlab and google
        ("synthetic", 0.110, 0.119, (0.76, 0.75, 0.14), (0.016, 0.068, 0.33, 0.73)),
        ("synthetic-diurnal", 0.215, 0.041, (0.91, 0.82, 0.62), (0.10, 0.19, 0.36, 0.67)),
    ],
)
def test_statistics_come_near_the_real_ones(name, mean, deviation, autocorrelation, vm_means, seed):
    figures = statistics(load(name, seed=seed))
    assert_allclose([figures.mean, figures.deviation], [mean, deviation], rtol=0.15)
    assert_allclose(list(figures.autocorrelation.values()), autocorrelation, atol=0.05)
    assert_allclose(list(figures.first_day_means.values()), vm_means, rtol=0.2)


def test_statistics_by_hand():
    figures = statistics(Trace([[0, 1], [2, 1], [0, 1], [2, 1]]))
    assert figures.mean == 1
    assert figures.peak == 2
    assert figures.least_total == 1
    assert figures.most_total == 3
    assert figures.deviation == pytest.approx(0.5**0.5)
    assert figures.autocorrelation == {1: pytest.approx(-1)}


@pytest.mark.parametrize(("n_vms", "slots"), [(2, 60_000), (120, 1_000)])
def test_markov_follows_its_transitions(n_vms, slots):
    matrices = np.random.default_rng(0).dirichlet([2, 2, 2], size=(2, 3))
    trace = markov(np.tile(matrices, (n_vms // 2, 1, 1)), [0, 1, 2], slots, 0)
    for kind, matrix in enumerate(matrices):
        levels = trace.demand[:, kind::2].astype(int)
        counts = np.zeros((3, 3))
        np.add.at(counts, (levels[:-1], levels[1:]), 1)
        assert_allclose(counts / counts.sum(axis=1, keepdims=True), matrix, atol=0.015)


def test_a_cycle_is_never_broken_where_blocks_meet():
    levels = markov(np.roll(np.eye(3), 1, axis=1), [0, 1, 2], 1001, 0).demand[:, 0]
    assert_array_equal(np.diff(levels) % 3, 1)


def test_markov_starts_from_the_stationary_distribution():
    first = load("synthetic-tiny", n_vms=20_000, slots=1).demand
    assert (first == 0.7).mean() == pytest.approx(0.03 / (0.03 + 0.09), abs=0.01)


def test_chains_follow_the_vms_but_not_a_new_slot_length():
    trace = markov([np.eye(2), [[0, 1], [1, 0]]], [0.1, 0.2], 10, 0)
    assert load(trace, vms=[1]).chains.transitions.tolist() == [[[0, 1], [1, 0]]]
    assert load(trace, slot_seconds=1200).chains is None


@pytest.mark.parametrize(
    ("transitions", "levels", "message"),
    [
        ([[0.5, 0.4], [0, 1]], [0, 1], "Row 0 of VM 0"),
        ([[1.5, -0.5], [0, 1]], [0, 1], "negative"),
        (np.eye(2), [1, 0], "increasing"),
        (np.eye(3), [0, 1], "2 x 2"),
    ],
)
def test_bad_chains_are_refused(transitions, levels, message):
    with pytest.raises(TraceError, match=message):
        markov(transitions, levels, 10, 0)
