"""A trace at a glance, in numbers and as a plot."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from madvm_env.common.whole_files import write_bytes
from madvm_env.traces import Trace
from madvm_env.traces.durations import SECOND, duration_text
from madvm_env.traces.errors import listing
from madvm_env.traces.lifetimes import NOBODY, occupants
from madvm_env.traces.statistics import statistics
from madvm_env.traces.trace import title_of

from .style import rendered

_MOST_ROWS = 1000
_MOST_COLUMNS = 2000
_MOST_NAMES = 20


def summary_rows(trace: Trace) -> list[tuple[str, str]]:
    stats = statistics(trace)
    slot = trace.slot_seconds * SECOND
    names = f" ({listing(map(repr, trace.vm_names))})" if trace.vm_names else ""
    sizes = trace.vm_cores
    lives = trace.lifetimes
    if sizes is None and lives is not None and np.isfinite(lives.cores).any():
        sizes = lives.cores[np.isfinite(lives.cores)]
    lags = [f"{value:.2f} at lag {lag}" for lag, value in stats.autocorrelation.items()]
    means = [f"{value:.3g} (p{share})" for share, value in stats.first_day_means.items()]
    return [
        ("trace", title_of(trace)),
        ("VMs", f"{trace.n_vms:,}{names}"),
        ("slots", f"{trace.n_slots:,} of {duration_text(slot)}"),
        ("length", duration_text(trace.n_slots * slot)),
        ("VM size, cores", "unknown" if sizes is None else _span(sizes.min(), sizes.max())),
        ("demand, cores", f"mean {stats.mean:.3g}, peak {stats.peak:.3g}"),
        ("sd around a VM's mean", f"{stats.deviation:.3g}"),
        ("autocorrelation", ", ".join(lags) or "none"),
        ("VM means on day 1", ", ".join(means)),
        ("total cores", _span(stats.least_total, stats.most_total)),
        *_memory_and_lifetimes(trace),
        ("digest", trace.digest()[:16]),
    ]


def _memory_and_lifetimes(trace: Trace) -> Iterator[tuple[str, str]]:
    sizes = trace.vm_memory_mb
    if sizes is not None:
        yield "VM memory, MB", _span(sizes.min(), sizes.max())
    if trace.used_memory_mb is not None:
        totals = trace.used_memory_mb.sum(axis=1) / 1024
        yield "total used memory, GB", _span(totals.min(), totals.max())
    lives = trace.lifetimes
    if lives is not None and len(lives.start):
        at_once = np.count_nonzero(occupants(lives, trace.demand.shape) != NOBODY, axis=1)
        median = duration_text(np.median(lives.end - lives.start) * trace.slot_seconds * SECOND)
        yield "lifetimes", f"{len(lives.start):,}, with a median of {median} in whole slots"
        yield "VMs at once", _span(at_once.min(), at_once.max())


def plot_trace(trace: Trace, path: Path) -> None:
    """Total demand, over a heat map of each VM's."""
    from .style import new_figure, plain

    figure, (total, heat) = new_figure(2, 1, panel=(9, 2.8))
    hours = trace.n_slots * trace.slot_seconds / 3600
    length, unit = (hours / 24, "days") if hours > 72 else (hours, "hours")
    totals = trace.demand.sum(axis=1)
    total.step(np.linspace(0, length, len(totals) + 1), [*totals, totals[-1]], where="post", lw=1)
    total.set(title=plain(title_of(trace)), ylabel="total demand (cores)", ylim=(0, None))
    shown = _shrunk(_shrunk(trace.demand, _MOST_COLUMNS).T, _MOST_ROWS)
    top = float(np.quantile(shown, 0.995)) or None  # so that a few peaks do not darken the rest
    extent = (0, length, trace.n_vms - 0.5, -0.5)
    image = heat.imshow(shown, aspect="auto", extent=extent, vmin=0, vmax=top)
    heat.set(xlabel=unit, ylabel="VM")
    heat.grid(False)
    if trace.n_vms <= _MOST_NAMES:
        names = trace.vm_names or map(str, range(trace.n_vms))
        heat.set_yticks(range(trace.n_vms), [plain(name[:24]) for name in names])
    total.sharex(heat)
    figure.colorbar(image, ax=heat, label="demand (cores)", extend="max", pad=0.01)
    (content,) = rendered(lambda: figure, [path.suffix.removeprefix(".")])
    write_bytes(path, content)


def _span(least: float, most: float) -> str:
    return f"{least:,.5g}" if least == most else f"{least:,.5g} to {most:,.5g}"


def _shrunk(matrix: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, each the mean of some neighbouring ones."""
    starts = np.arange(0, len(matrix), -(-len(matrix) // most))
    return np.asarray(np.add.reduceat(matrix, starts) / np.diff([*starts, len(matrix)])[:, None])
