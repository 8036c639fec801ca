"""What a value agent remembers of each VM's use of one resource. It is plain statistics.

Several *guesses* of the next slot are kept, each with its recent error. Nothing here says which to
trust, or what the risk is: the network learns that.
"""

import numpy as np

from madvm_env.arrays import Floats, Ints, Record, Records
from madvm_env.compiled import lean_kernel

from ..estimation.averages import TINY, averaged

# The guesses: the last six slots, three averages, a trend, and two from the day before.
_LAGS = 6
FAST_MEAN, MIDDLE_MEAN, SLOW_MEAN, _TREND, YESTERDAY, AS_YESTERDAY = range(_LAGS, _LAGS + 6)
N_GUESSES = _LAGS + 6

# Each is the weight of the newest slot. A higher one follows change sooner, and forgets sooner.
_MEAN_RATES = (0.4, 0.12, 0.03)
_FAST_RATE = 0.3
_MIDDLE_RATE = 0.04
_SLOW_RATE = 0.005

_JUMP_Z = 4.0  # standard deviations

PAST = np.dtype(
    [
        ("size", np.float64),
        ("slots", np.int64),  # in which a guess has been checked
        ("calm_slots", np.int64),  # since its last jump
        ("peak", np.float64),
        ("fading_peak", np.float64),
        ("guesses", np.float64, (N_GUESSES,)),  # the first is the present use
        ("errors", np.float64, (N_GUESSES,)),  # each one's mean square
        ("best_guess", np.float64),  # the one with the least; all that follows is of its error
        ("fast_variance", np.float64),
        ("slow_variance", np.float64),
        ("upward_variance", np.float64),
        ("jump_share", np.float64),
        ("rest_variance", np.float64),  # of the other VMs' summed error
        ("covariance", np.float64),  # with that
    ]
)
_BLANK = np.zeros(1, PAST)


class UsageRecords:
    """Keeps ``vms``, a ``PAST`` for each seat, and ``total``, ``[1]``, for their sum.

    Attributes:
        day: ``[slots in a day + 1, vms]``. Row ``slot % len(day)`` has that slot's use.
        slot: The number of the present one, from 0.
    """

    def __init__(self, first: Floats, sizes: Floats, slots_per_day: int) -> None:
        self.vms = np.zeros(len(first), PAST)
        self.total = np.zeros(1, PAST)
        self.day = np.zeros((slots_per_day + 1, len(first)), np.float32)
        self.slot = 0
        self.day[0] = first
        self.restart(np.arange(len(first)), sizes, first)
        _restart(self.total, np.zeros(1, np.int64), _summed(sizes), _summed(first))

    def restart(self, seats: Ints, sizes: Floats, first: Floats) -> None:
        _restart(self.vms, seats, np.array(sizes, np.float64), np.array(first, np.float64))

    def observe(self, actual: Floats) -> None:
        actual = np.maximum(actual, 0.0)
        self.slot += 1
        self.day[self.slot % len(self.day)] = actual
        a_day_ago = self.yesterday(0)
        then_next = self.yesterday(1)
        total_error = float(actual.sum() - self.vms["best_guess"].sum())
        day_slots = len(self.day) - 1
        _learn_all(self.vms, actual, a_day_ago, then_next, day_slots, total_error)
        totals = _summed(actual), _summed(a_day_ago), _summed(then_next)
        _learn_all(self.total, *totals, day_slots, 0.0)

    def yesterday(self, lead: int) -> Floats:
        """``[vms]``: the use a day before the slot that is ``lead`` after the present one."""
        return np.asarray(self.day[(self.slot + 1 + lead) % len(self.day)], np.float64)


def _summed(values: Floats) -> Floats:
    return np.array([values.sum()], np.float64)


@lean_kernel
def _restart(pasts: Records, seats: Ints, sizes: Floats, first: Floats) -> None:
    for index, seat in enumerate(seats):
        pasts[seat] = _BLANK[0]
        past = pasts[seat]
        use = max(first[index], 0.0)
        past["size"] = sizes[index]
        past["peak"] = use
        past["fading_peak"] = use
        past["best_guess"] = use
        for guess in range(N_GUESSES):
            past["guesses"][guess] = use


@lean_kernel
def _learn_all(
    pasts: Records,
    actual: Floats,
    a_day_ago: Floats,
    then_next: Floats,
    day_slots: int,
    total_error: float,
) -> None:
    for vm in range(len(pasts)):
        past = pasts[vm]
        past["slots"] += 1
        _learn_errors(past, actual[vm], total_error)
        _guess_again(past, actual[vm])
        guesses = past["guesses"]
        guesses[YESTERDAY] = actual[vm]
        guesses[AS_YESTERDAY] = actual[vm]
        if past["slots"] > day_slots:
            guesses[YESTERDAY] = then_next[vm]
            guesses[AS_YESTERDAY] = max(actual[vm] + then_next[vm] - a_day_ago[vm], 0.0)
        past["best_guess"] = guesses[_least(past["errors"])]


@lean_kernel
def _learn_errors(past: Record, use: float, total_error: float) -> None:
    slots = past["slots"]
    errors = past["errors"]
    for guess in range(N_GUESSES):
        miss = use - past["guesses"][guess]
        errors[guess] = averaged(errors[guess], miss * miss + TINY, _MIDDLE_RATE, slots)

    error = use - past["best_guess"]
    square = error * error + TINY
    rise = max(error, 0.0) ** 2 + TINY
    rest = total_error - error
    is_jump = slots > 1 and rise > _JUMP_Z**2 * past["slow_variance"]
    past["calm_slots"] = 0 if is_jump else past["calm_slots"] + 1
    past["jump_share"] = averaged(past["jump_share"], is_jump + TINY, _SLOW_RATE, slots)
    past["fast_variance"] = averaged(past["fast_variance"], square, _FAST_RATE, slots)
    past["slow_variance"] = averaged(past["slow_variance"], square, _SLOW_RATE, slots)
    past["upward_variance"] = averaged(past["upward_variance"], rise, _SLOW_RATE, slots)
    past["rest_variance"] = averaged(past["rest_variance"], rest * rest, _SLOW_RATE, slots)
    past["covariance"] = averaged(past["covariance"], error * rest, _SLOW_RATE, slots)


@lean_kernel
def _guess_again(past: Record, use: float) -> None:
    guesses = past["guesses"]
    for lag in range(_LAGS - 1, 0, -1):
        guesses[lag] = guesses[lag - 1]
    guesses[0] = use
    for index in range(len(_MEAN_RATES)):
        mean = FAST_MEAN + index
        guesses[mean] = averaged(guesses[mean], use, _MEAN_RATES[index], past["slots"] + 1)
    guesses[_TREND] = max(2 * guesses[FAST_MEAN] - guesses[MIDDLE_MEAN], 0.0)
    past["peak"] = max(past["peak"], use)
    past["fading_peak"] = max(past["fading_peak"] + _MIDDLE_RATE * (use - past["fading_peak"]), use)


@lean_kernel
def _least(values: Floats) -> int:
    least = 0
    for index in range(len(values)):
        if values[index] < values[least]:
            least = index
    return least
