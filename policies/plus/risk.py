"""The expected cost of a host whose next load is uncertain.

A host's load is its VMs' summed mean plus an error of two parts. Ordinary noise is z standard
deviations. A joint burst takes a fraction f of the VMs' summed headroom for it. No shape is assumed
for z or f: both distributions are learnt from the errors that the hosts have shown. Memory that
varies is a second load of the same kind.
"""

import math
from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Floats, Ints, Record, Records
from madvm_env.compiled import lean_kernel
from madvm_env.model.cost import awake_cost

from .lookahead import LEADS

FORECAST = np.dtype(
    [
        ("mean", np.float64),
        ("variance", np.float64),
        ("burst", np.float64),  # what a burst of the whole fleet could add
        ("ceiling", np.float64),  # with every VM at its size
    ]
)
"""Of one resource, for a VM or for the sum of those on a host."""

LOAD = np.dtype(
    [
        ("cpu", FORECAST),
        ("memory", FORECAST),  # only where hosts share their memory
        ("later", np.float64, (len(LEADS),)),  # the mean cores in the later slots that count
        ("memory_mb", np.float64),
        ("vms", np.int64),
        ("cost", np.float64),  # a host's expected cost if awake; what a VM's move must save
        ("pressure", np.float64),  # for hosts: the cost of one more core, with its memory
    ]
)

_POINTS = 512
_LOWEST_Z, _POINTS_PER_Z, _POINTS_PER_F = -8.0, 12.0, 256.0
_Z = _LOWEST_Z + np.arange(_POINTS) / _POINTS_PER_Z
_F = np.arange(_POINTS) / _POINTS_PER_F
_NOISE, _BURST, _MEMORY = 0, 1, 2  # the rows of the tables; memory's two come after the CPU's

_BURST_Z = 3.0  # a larger error, on a host with the headroom for it, is put down to a burst
_FORGETTING = 0.01  # a memory of about 100 slots
_LEAST_MEMORY = 3000.0  # errors; a small fleet needs more slots to show its tails
_PRIOR_SAMPLES = 1000.0
_PRIOR_BURST_CHANCE = 0.0015
_PRIOR_BURST_SIZE = 0.35  # the mean of f


class Risk(NamedTuple):
    """What turns a host's summed forecasts into its expected shortage."""

    tails: Floats  # the CPU's ``Calibration.tails``, and then the memory's
    weights: Floats  # of the slots in ``later``


class Calibration:
    """Histograms of z and f, which start from heavy-tailed priors and forget old errors."""

    def __init__(self) -> None:
        # NumPy's powers and exponentials differ in the last digit between processors.
        student = np.array([(1 + z * z / 3) ** -3 for z in _Z.tolist()])  # five degrees of freedom
        bursts = np.array([math.exp(-f / _PRIOR_BURST_SIZE) for f in _F.tolist()])
        bursts = _PRIOR_BURST_CHANCE * bursts / bursts.sum() + (_F == 0)
        self._prior = _PRIOR_SAMPLES * np.array([student / student.sum(), bursts])
        self._seen = np.zeros_like(self._prior)

    def observe(self, forecasts: Records, actual: Floats, hosts: Ints) -> None:
        """Learn from VMs' forecasts and the loads that followed, summed over each one's host."""
        sums = np.zeros(hosts.max(initial=0) + 1, FORECAST)
        _sum_errors(sums, forecasts, actual, hosts)
        sums = sums[sums["variance"] > 0]
        self._seen *= 1 - min(_FORGETTING, len(sums) / _LEAST_MEMORY)
        z = sums["mean"] / (deviation := np.sqrt(sums["variance"]))
        may_burst = sums["burst"] > _BURST_Z * deviation
        f = (sums["mean"] * (z > _BURST_Z))[may_burst] / sums["burst"][may_burst]
        z = np.where(may_burst, np.minimum(z, _BURST_Z), z)
        for row, positions in (
            (_NOISE, (z - _LOWEST_Z) * _POINTS_PER_Z),
            (_BURST, f * _POINTS_PER_F),
        ):
            nearest = np.clip(positions + 0.5, 0, _POINTS - 1).astype(np.int64)
            self._seen[row] += np.bincount(nearest, minlength=_POINTS)

    def tails(self) -> Floats:
        """At each point x of the grids, E (z − x)⁺ and E (f − x)⁺, less what is certain."""
        weights = self._prior + self._seen
        beyond = np.cumsum(weights[:, :0:-1], axis=1) / weights.sum(axis=1, keepdims=True)
        tails = np.zeros_like(weights)
        tails[:, :-1] = np.cumsum(beyond, axis=1)[:, ::-1] / [[_POINTS_PER_Z], [_POINTS_PER_F]]
        tails[_NOISE] -= np.maximum(-_Z, 0.0)  # a mean above capacity is priced already
        return tails


@lean_kernel
def expected_cost(
    host: Record, load: Record, vm: Record, times: float, extra: float, risk: Risk
) -> float:
    """Of an awake host with its ``load``, a multiple of ``vm``, and an ``extra`` share of itself.

    That is the cost at the mean, plus the price of the further shortage that errors bring, and
    that of the later slots' shortage by their weights.
    """
    cores, price = host["cores"], host["shortage_price"]
    mean = load["cpu"]["mean"] + times * vm["cpu"]["mean"] + extra * cores
    unserved = _by_errors(cores, mean, load["cpu"], vm["cpu"], times, risk.tails, 0)
    for lead in range(len(risk.weights)):
        later = load["later"][lead] + times * vm["later"][lead] + extra * cores
        unserved += risk.weights[lead] * max(later - cores, 0.0)
    saved = host["watts"][host["segments"]] - host["watts"][0]  # unserved demand draws no power
    cost = awake_cost(host, max(mean, 0.0)) + max(price - saved, 0.0) * unserved / cores
    if host["shares_memory"] and host["memory_mb"] < np.inf:
        capacity = host["memory_mb"]
        mean = load["memory"]["mean"] + times * vm["memory"]["mean"] + extra * capacity
        unserved = _by_errors(
            capacity, mean, load["memory"], vm["memory"], times, risk.tails, _MEMORY
        )
        cost += price * (max(mean - capacity, 0.0) + unserved) / capacity
    return float(cost)


@lean_kernel
def add_forecast(total: Record, part: Record, times: float) -> None:
    total["mean"] += times * part["mean"]
    total["variance"] += times * part["variance"]
    total["burst"] += times * part["burst"]
    total["ceiling"] += times * part["ceiling"]


@lean_kernel
def _by_errors(
    capacity: float, mean: float, load: Record, vm: Record, times: float, tails: Floats, row: int
) -> float:
    """The shortage that errors add on average."""
    ceiling = load["ceiling"] + times * vm["ceiling"]
    if ceiling <= capacity:
        return 0.0
    deviation = np.sqrt(max(load["variance"] + times * vm["variance"], 1e-18))
    burst = load["burst"] + times * vm["burst"]
    unserved = _beyond(capacity - mean, deviation, burst, tails, row)
    if ceiling < 2 * capacity:  # it is near enough to cut the tails short
        unserved -= _beyond(ceiling - mean, deviation, burst, tails, row)
    return unserved


@lean_kernel
def _beyond(slack: float, deviation: float, burst: float, tails: Floats, row: int) -> float:
    """The expected part of the error that exceeds ``slack``."""
    position = (slack / deviation - _LOWEST_Z) * _POINTS_PER_Z
    amount = deviation * _look_up(tails, row + _NOISE, position)
    if burst > 1e-9:
        amount += burst * _look_up(tails, row + _BURST, slack / burst * _POINTS_PER_F)
    return amount


@lean_kernel
def _look_up(tails: Floats, row: int, position: float) -> float:
    position = min(max(position, 0.0), _POINTS - 1.001)
    below = int(position)
    low, high = tails[row, below], tails[row, below + 1]
    return float(low + (position - below) * (high - low))


@lean_kernel
def _sum_errors(sums: Records, forecasts: Records, actual: Floats, hosts: Ints) -> None:
    """The errors go in place of the means. A VM with a negative host is left out."""
    for vm, host in enumerate(hosts):
        if host >= 0:
            sums[host]["mean"] += actual[vm] - forecasts[vm]["mean"]
            sums[host]["variance"] += forecasts[vm]["variance"]
            sums[host]["burst"] += forecasts[vm]["burst"]
