"""Signal processing. Every ``samples`` is ``demand[slots, vms]``, oldest first."""

import numpy as np

from madvm_env.arrays import Floats, Ints
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import SLACK
from madvm_env.model.loops import filled


def repeating_periods(samples: Floats, correlation: float) -> Ints:
    """Each VM's dominant period if all its repetitions correlate above the threshold, else 0."""
    if len(samples) < 4:
        return np.zeros(samples.shape[1], np.int64)
    series = np.ascontiguousarray(samples.T)
    spectrum = np.fft.rfft(series)[:, 1:]
    cycles = 1 + np.argmax(spectrum.real**2 + spectrum.imag**2, axis=1)
    periods = np.rint(len(samples) / cycles).astype(np.int64)
    return np.where(_repeats(series, periods, correlation), periods, 0)


@kernel
def signature_forecast(samples: Floats, periods: Ints) -> Floats:
    """The mean of the samples whole periods before the next slot; 0 where there is no period."""
    forecast = np.zeros(len(periods))
    for vm, period in enumerate(periods):
        if period:
            forecast[vm] = _mean(samples[len(samples) % period :: period, vm])
    return forecast


def regress_next(samples: Floats, present: Floats) -> Floats:
    """Each VM's next demand, by a least-squares line from each of its samples to the next."""
    if len(samples) < 3:
        return present.copy()
    mean_before = samples[:-1].mean(axis=0)
    mean_after = samples[1:].mean(axis=0)
    before = samples[:-1] - mean_before
    variation = np.einsum("tv,tv->v", before, before)
    covariation = np.einsum("tv,tv->v", before, samples[1:] - mean_after)
    has_varied = variation > SLACK**2
    # A slope beyond ±1 comes from a jump after a flat past, and would predict without bound.
    slope = np.clip(covariation / np.where(has_varied, variation, 1.0), -1.0, 1.0)
    predicted = mean_after + slope * (present - mean_before)
    return np.where(has_varied, np.maximum(predicted, 0.0), present)


def burst_padding(samples: Floats, frequencies: float, percentile: float) -> Floats:
    """The high frequencies' peak if they are mostly positive, else a percentile of them."""
    spectrum = np.fft.rfft(np.ascontiguousarray(samples.T))
    spectrum[:, : max(1, round((1 - frequencies) * spectrum.shape[1]))] = 0
    bursts = np.fft.irfft(spectrum, len(samples))
    bursts.sort(axis=1)
    position = percentile / 100 * (len(samples) - 1)
    low = bursts[:, int(position)]
    high = bursts[:, int(np.ceil(position))]
    mostly_positive = bursts[:, (len(samples) - 1) // 2] > SLACK
    padding = np.where(mostly_positive, bursts[:, -1], low + position % 1 * (high - low))
    return np.maximum(padding, 0.0)


@kernel
def _repeats(series: Floats, periods: Ints, correlation: float) -> Ints:
    repeats = np.zeros(len(periods), np.int64)
    for vm, period in enumerate(periods):
        count = series.shape[1] // period
        if count >= 2:
            windows = series[vm, series.shape[1] - count * period :].reshape(count, period)
            repeats[vm] = _all_pairs_correlate(windows, correlation)
    return repeats


@kernel
def _all_pairs_correlate(windows: Floats, correlation: float) -> bool:
    for first in range(len(windows)):
        for second in range(first):
            if not pearson(windows[first], windows[second]) > correlation:
                return False
    return True


@kernel
def pearson(first: Floats, second: Floats) -> float:
    """The correlation of two series; 0 if either is constant."""
    first_mean = _mean(first)
    second_mean = _mean(second)
    product = first_square = second_square = 0.0
    for index in range(len(first)):
        one = first[index] - first_mean
        other = second[index] - second_mean
        product += one * other
        first_square += one * one
        second_square += other * other
    if min(first_square, second_square) < SLACK**2:
        return 0.0
    return float(product / np.sqrt(first_square * second_square))


@kernel
def explained_share(series: Floats, target: int, group: Ints) -> float:
    """R² of the regression of one row on the others of its group; 0 if that row is constant."""
    length = series.shape[1]
    basis = np.empty((len(group), length))
    size = 0
    for row in _with_last(group, target):  # Gram and Schmidt's process
        rest = basis[size]
        mean = _mean(series[row])
        total = 0.0
        left = 0.0
        for time in range(length):
            rest[time] = series[row, time] - mean
            total += rest[time] ** 2
        for earlier in range(size):
            product = square = 0.0
            for time in range(length):
                product += rest[time] * basis[earlier, time]
                square += basis[earlier, time] ** 2
            for time in range(length):
                rest[time] -= product / square * basis[earlier, time]
        for time in range(length):
            left += rest[time] ** 2
        size += left > SLACK**2
    return 1 - left / total if total > SLACK**2 else 0.0


@kernel
def _with_last(group: Ints, last: int) -> Ints:
    """The group in its order, but with one of its members moved to the end."""
    ordered = filled(len(group), last)
    count = 0
    for member in group:
        if member != last:
            ordered[count] = member
            count += 1
    return ordered


@lean_kernel
def _mean(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total / len(values)
