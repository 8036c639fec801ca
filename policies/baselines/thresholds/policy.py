"""One class for all the heuristics: a detector of overload, and a selector of VMs."""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.errors import check_names, check_number, check_switch
from madvm_env.model.arrivals import put_each_on_its_host
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.state import State

from ...base import OnlinePolicy
from ...estimation.recent import RecentSlots
from ...indexes import list_guests
from .detectors import IQR, LR, MAD, THR, WINDOW, Detector
from .rearrangement import Rearrangement, begin_rearranging
from .steps import busy_hosts, drain, rehouse, select_leavers

DETECTORS = {
    "thr": Detector(THR, 0.8),
    "mad": Detector(MAD, 2.5),
    "iqr": Detector(IQR, 1.5),
    "lr": Detector(LR, 1.2),
}
SELECTORS = ("mmt", "mu", "rs", "mc")


class ThresholdHeuristic(OnlinePolicy):
    """Moves VMs off hosts that a detector finds overloaded, then empties the least used hosts.

    Args:
        detector: ``thr`` (a fixed threshold), ``mad`` (median absolute deviation), ``iqr``
            (interquartile range) or ``lr`` (linear regression).
        selector: Which VM leaves first: ``mmt`` (least memory), ``mu`` (least utilisation),
            ``rs`` (random) or ``mc`` (highest correlation with the rest of its host).
        safety: THR's threshold or the others' factor; by default 0.8, 2.5, 1.5 and 1.2.
        like_cloudsim: Follow CloudSim 4.0's code where it departs from the published rules. That
            uses more energy.
    """

    def __init__(
        self,
        detector: str,
        /,
        selector: str = "mmt",
        safety: float | None = None,
        like_cloudsim: bool = False,
    ) -> None:
        check_names("selector", [selector], SELECTORS)
        self._selector = selector
        self._detector = DETECTORS[detector]
        if safety is not None:
            self._detector = self._detector._replace(safety=check_number("safety", safety))
        like_cloudsim = check_switch("like_cloudsim", like_cloudsim)
        self._detector = self._detector._replace(like_cloudsim=like_cloudsim)

    def _start(self, history: Floats) -> None:
        self._recent = RecentSlots(WINDOW, history)
        self._cores = self._hosts["cores"].copy()

    def _observe(self, demand: Floats) -> None:
        self._recent.append(demand)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._recent.restart(seats, demand)

    def _admit(self, state: State, seats: Ints) -> None:
        work = self._begin(state)
        largest_first = seats[np.argsort(-state.demand[seats], kind="stable")]
        rehouse(work, largest_first, state.placement, ~busy_hosts(work), False)
        put_each_on_its_host(state, seats, work.state.placement[seats])

    def _decide(self, state: State) -> Ints:
        work = self._begin(state)
        home = work.state.placement.copy()
        largest_first = np.argsort(-state.demand, kind="stable")
        largest_first = largest_first[home[largest_first] != NOWHERE]
        busy = busy_hosts(work)
        self._relieve(work, busy, state, largest_first, home)
        self._drain(work, busy, largest_first, home)
        return np.where(home == NOWHERE, state.placement, work.state.placement)

    def _begin(self, state: State) -> Rearrangement:
        return begin_rearranging(self._hosts, state, self._recent.last(WINDOW), self._detector)

    def _relieve(
        self, work: Rearrangement, busy: Bools, state: State, largest_first: Ints, home: Ints
    ) -> None:
        busiest_first = self._by_utilisation(busy, -work.usage["load"])
        ranks = self._ranks(state)
        by_correlation = self._selector == "mc"
        guests = list_guests(len(busy), home, np.flatnonzero(home != NOWHERE))
        select_leavers(work, guests, busiest_first, ranks, by_correlation, self._model.max_moves)
        rehouse(work, largest_first[work.state.placement[largest_first] < 0], home, ~busy, True)

    def _drain(self, work: Rearrangement, busy: Bools, largest_first: Ints, home: Ints) -> None:
        if self._detector.like_cloudsim:
            open_hosts = (work.opening["vms"] > 0) & ~busy
            order = self._by_utilisation(open_hosts, work.opening["load"])
        else:
            open_hosts = work.usage["vms"] > 0
            order = self._by_utilisation(open_hosts & ~busy, work.usage["load"])
        guests = list_guests(len(busy), work.state.placement, largest_first)
        drain(work, order, guests, home, open_hosts, self._model.max_moves)

    def _by_utilisation(self, chosen: Bools, load: Floats) -> Ints:
        hosts = np.flatnonzero(chosen)
        return hosts[np.argsort((load / self._cores)[hosts], kind="stable")]

    def _ranks(self, state: State) -> Floats:
        if self._selector == "rs":
            return self.rng.random(len(state.vms))
        if self._selector == "mu":
            return np.asarray(state.demand / np.where(state.vms["alive"], state.vms["cores"], 1))
        return state.vms["memory_mb"].copy()
