"""Statistics of VMs that come and go: how much arrives at once, and which VMs will stay."""

import numpy as np

from madvm_env.arrays import Floats, Ints

_REMEMBERED_SLOTS = 64
_SEEN_IN_HISTORY = 6  # slots: of earlier arrivals, the history shows too few survivors
_OLDEST_CLASS = 7  # ages are classed by their logarithm
_PRIOR_SLOTS = 50.0  # in which no VM left


class Turnover:
    """It counts slots from the history's first.

    Attributes:
        arrivals: The cores that were expected of each recent slot's new VMs, the oldest first.
    """

    def __init__(self, born: Ints, history: Floats) -> None:
        self._born = born.copy()
        self._slot = len(history) - 1
        firsts = history[born, np.arange(len(born))] * (born > 0)
        by_slot = np.bincount(born, firsts, len(history))
        self.arrivals: Floats = by_slot[-_SEEN_IN_HISTORY:].astype(np.float64)
        self._at_risk = np.full(_OLDEST_CLASS + 1, _PRIOR_SLOTS)
        self._left = np.zeros(_OLDEST_CLASS + 1)

    def observe(self, were_there: Ints, left: Ints, came: Ints) -> None:
        """A new slot, and the seats that each of these concerns."""
        for counts, seats in ((self._at_risk, were_there), (self._left, left)):
            counts += np.bincount(self._classes(self._born[seats]), minlength=len(counts))
        self._slot += 1
        self._born[came] = self._slot

    def announce(self, cores: float) -> None:
        self.arrivals = np.append(self.arrivals[1 - _REMEMBERED_SLOTS :], cores)

    def chances_to_leave(self) -> Floats:
        """``[seats]``: each VM's probability of leaving in the next slot, from its age."""
        return np.asarray((self._left / self._at_risk)[self._classes(self._born)])

    def _classes(self, born: Ints) -> Ints:
        return np.asarray(np.minimum(np.frexp(self._slot - born)[1], _OLDEST_CLASS))
