"""From the records of VMs' use to the network's inputs. None has a unit, so any fleet suits."""

import math
from typing import Any, NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Record, Records
from madvm_env.compiled import lean_kernel

from ..estimation.averages import TINY
from .records import AS_YESTERDAY, MIDDLE_MEAN, N_GUESSES, SLOW_MEAN, YESTERDAY, UsageRecords

_INPUTS = np.dtype(
    [
        ("errors", np.float32, (N_GUESSES,)),  # of each guess, against the best one's
        ("offsets", np.float32, (N_GUESSES,)),  # from the best one, in deviations
        ("use", np.float32),  # this and the next four are shares of its ceiling
        ("slow_mean", np.float32),
        ("peak", np.float32),
        ("deviation", np.float32),
        ("rise", np.float32),  # the most that it rose at this time yesterday
        ("fading_peak", np.float32),
        ("restlessness", np.float32),  # of the last few slots, against the long run
        ("upward_share", np.float32),
        ("jump_share", np.float32),
        ("calm", np.float32),
        ("correlation", np.float32),  # with the other VMs
        ("newness", np.float32),
        ("days_compared", np.float32),
        ("size", np.float32),  # against the VMs' mean
        ("is_announced", np.float32),  # so it has yet to start, and its use is a guess
    ]
)
N_VM_INPUTS = _INPUTS.itemsize // 4
N_FLEET_FACTS = 3  # a constant, the horizon and the resource; then come its statistics
N_FLEET_INPUTS = N_FLEET_FACTS + 1 + 2 * N_VM_INPUTS

N_MEANS = N_GUESSES + 1
N_VARIANCES = 7
N_BURSTS = 4
N_PARTS = N_MEANS + N_VARIANCES + N_BURSTS
PRESENT_USE = 0  # this and the next are among the parts
SLOW_VARIANCE = N_MEANS + 1

_MOST_LEADS = 72
_LEAST_DEVIATION = 0.002  # of its ceiling; smaller ones look alike


class Inputs(NamedTuple):
    """Of some VMs, in single precision. They are NumPy's arrays or PyTorch's."""

    vms: Any  # [vms, N_VM_INPUTS]
    parts: Any  # [vms, N_PARTS]: the means, variances and bursts that the network mixes
    ceilings: Any  # [vms]: the size, or the peak if that is more
    fleets: Any  # [fleets, N_FLEET_INPUTS]: in training, the VMs come from many
    fleet_of_vm: Any  # [vms]


def lead_weights(horizon: float) -> Floats:
    """How much each coming slot counts. The weights fall geometrically, with this mean lead."""
    decay = 1 - 1 / horizon
    count = min(math.ceil(4 * horizon - 3), _MOST_LEADS)
    weights = np.array([decay**lead for lead in range(count)])
    return np.asarray(weights / weights.sum())


def inputs_of(
    records: UsageRecords, seats: Ints, is_announced: Bools, horizon: float, is_memory: bool
) -> Inputs:
    """For the VMs in ``seats``, of which there is at least one. ``is_announced`` is ``[seats]``."""
    yesterday = _yesterday(records, horizon)
    day_slots = len(records.day) - 1
    vms, parts = _describe(records.vms, seats, yesterday, day_slots)
    ceilings = np.maximum(records.vms["size"][seats], records.vms["peak"][seats]) + TINY
    vms["size"] = np.log(ceilings / ceilings.mean()) / 2
    vms["is_announced"] = is_announced
    vm_inputs = _as_matrix(vms)

    of_total = yesterday.sum(axis=1, keepdims=True)
    total, _ = _describe(records.total, np.zeros(1, np.int64), of_total, day_slots)
    variance_if_independent = records.vms["slow_variance"][seats].sum() + TINY
    togetherness = _log_ratio(records.total["slow_variance"].item(), variance_if_independent)
    facts = [1.0, math.log(horizon), is_memory]
    mean_vm = vm_inputs.mean(axis=0, dtype=np.float64)
    fleet = np.concatenate([facts, [togetherness], mean_vm, _as_matrix(total)[0]])
    return Inputs(
        vms=vm_inputs,
        parts=parts,
        ceilings=ceilings.astype(np.float32),
        fleets=fleet[None].astype(np.float32),
        fleet_of_vm=np.zeros(len(seats), np.int64),
    )


def _yesterday(records: UsageRecords, horizon: float) -> Floats:
    """``[3, vms]``: the use a day ago, and its mean and its peak over the horizon after that."""
    weights = lead_weights(horizon)[: len(records.day) - 1]
    mean = np.zeros(len(records.vms))
    peak = np.zeros(len(records.vms))
    for lead, weight in enumerate(weights / weights.sum(), start=1):
        use = records.yesterday(lead)
        mean += weight * use
        np.maximum(peak, use, out=peak)
    return np.array([records.yesterday(0), mean, peak])


def _describe(
    pasts: Records, seats: Ints, yesterday: Floats, day_slots: int
) -> tuple[Records, Any]:
    inputs = np.zeros(len(seats), _INPUTS)
    parts = np.zeros((len(seats), N_PARTS), np.float32)
    _write_rows(inputs, parts, pasts, seats, yesterday, day_slots)
    return inputs, parts


def _as_matrix(inputs: Records) -> Any:
    return inputs.view(np.float32).reshape(len(inputs), N_VM_INPUTS)


@lean_kernel
def _write_rows(
    inputs: Records, parts: Any, pasts: Records, seats: Ints, yesterday: Floats, day_slots: int
) -> None:
    for row, seat in enumerate(seats):
        past = pasts[seat]
        means = parts[row, :N_MEANS]  # the last stays zero, for a VM that may leave
        for guess in range(N_GUESSES):
            means[guess] = past["guesses"][guess]
        rise = 0.0
        if past["slots"] > day_slots:
            then = yesterday[0, seat]
            means[YESTERDAY] = yesterday[1, seat]
            means[AS_YESTERDAY] = max(means[0] + yesterday[1, seat] - then, 0.0)
            rise = max(yesterday[2, seat] - then, 0.0)
            inputs[row]["days_compared"] = math.sqrt(min(past["slots"] / day_slots - 1, 1.0))
        ceiling = max(past["size"], past["peak"]) + TINY
        _write_variances(parts[row, N_MEANS:-N_BURSTS], past, ceiling, rise)
        _write_bursts(parts[row, -N_BURSTS:], past, ceiling, rise)
        _write_inputs(inputs[row], past, means, ceiling, rise)


@lean_kernel
def _write_variances(variances: Any, past: Record, ceiling: float, rise: float) -> None:
    variances[0] = past["fast_variance"]
    variances[1] = past["slow_variance"]
    variances[2] = past["errors"][0]
    variances[3] = past["errors"][SLOW_MEAN]
    variances[4] = (past["guesses"][0] - past["guesses"][MIDDLE_MEAN]) ** 2
    variances[5] = (ceiling / 20) ** 2
    variances[6] = rise**2


@lean_kernel
def _write_bursts(bursts: Any, past: Record, ceiling: float, rise: float) -> None:
    use = past["guesses"][0]
    bursts[0] = ceiling - use
    bursts[1] = past["peak"] - use
    bursts[2] = 4 * math.sqrt(past["slow_variance"])
    bursts[3] = rise


@lean_kernel
def _write_inputs(inputs: Record, past: Record, means: Any, ceiling: float, rise: float) -> None:
    least_variance = (_LEAST_DEVIATION * ceiling) ** 2
    variance = past["slow_variance"] + least_variance
    deviation = math.sqrt(variance)
    least_error = np.inf
    for guess in range(N_GUESSES):
        least_error = min(least_error, past["errors"][guess] + least_variance)
    for guess in range(N_GUESSES):
        inputs["errors"][guess] = _log_ratio(past["errors"][guess] + least_variance, least_error)
        inputs["offsets"][guess] = _squashed((means[guess] - past["best_guess"]) / deviation)

    use = past["guesses"][0]
    inputs["use"] = 2 * math.sqrt(use / ceiling) - 1
    inputs["slow_mean"] = 2 * math.sqrt(past["guesses"][SLOW_MEAN] / ceiling) - 1
    inputs["peak"] = 2 * math.sqrt(past["peak"] / ceiling) - 1
    inputs["deviation"] = math.log(deviation / ceiling) / 2 + 2
    inputs["rise"] = 2 * math.sqrt(rise / ceiling)
    inputs["fading_peak"] = _squashed((past["fading_peak"] - use) / deviation)
    inputs["restlessness"] = _log_ratio(past["fast_variance"] + least_variance, variance)
    inputs["upward_share"] = 2 * (past["upward_variance"] + least_variance / 2) / variance - 1
    inputs["jump_share"] = 5 * math.sqrt(past["jump_share"])
    inputs["calm"] = 2 / math.sqrt(1 + past["calm_slots"])
    spread_of_rest = math.sqrt(past["rest_variance"]) + TINY
    inputs["correlation"] = 3 * past["covariance"] / (deviation * spread_of_rest)
    inputs["newness"] = 2 / math.sqrt(1 + past["slots"])


@lean_kernel
def _log_ratio(value: float, other: float) -> float:
    return _squashed(2 * math.log((value + TINY) / (other + TINY)))


@lean_kernel
def _squashed(value: float) -> float:
    """Linear near zero, and between −3 and 3."""
    return value / (1 + abs(value) / 3)
