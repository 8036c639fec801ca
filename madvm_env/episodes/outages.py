"""An episode's outages as it runs: which hosts are down, what is announced, and the downtime.

Policies never see this, as it holds the failures to come.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Ints, Record, Records
from ..compiled import kernel, lean_kernel
from ..model.state import NOTHING_ANNOUNCED, Dynamics, State
from ..model.timing import seconds_waited

OUTAGE = np.dtype([(name, np.int64) for name in ("host", "start", "end", "notice")])
"""An ``Outage``, as kernels take it."""

_RUNNING, _BY_FAILURE, _BY_MAINTENANCE = range(3)


class Outages(NamedTuple):
    """Of all copies of a simulation."""

    listed: Records  # of ``OUTAGE``, one copy's after another's
    bounds: Ints  # [copies + 1]: where each copy's begin
    causes: NDArray[np.int8]  # [copies, vms]: why each VM is down, if it is

    @classmethod
    def none(cls, copies: int, n_vms: int) -> "Outages":
        causes = np.full((copies, n_vms), _RUNNING, np.int8)
        return cls(np.zeros(0, OUTAGE), np.zeros(copies + 1, np.int64), causes)

    def of_copy(self, copy: int) -> Records:
        return self.listed[self.bounds[copy] : self.bounds[copy + 1]]

    def replaced(self, new: dict[int, Records]) -> "Outages":
        """With other outages in some copies. It shares ``causes``."""
        lists = [new.get(copy, self.of_copy(copy)) for copy in range(len(self.causes))]
        bounds = np.cumsum([0, *map(len, lists)], dtype=np.int64)
        return Outages(np.concatenate(lists), bounds, self.causes)


@lean_kernel
def announce_outages(outages: Records, slot: int, down_in: Ints) -> None:
    """Write what is known before ``slot`` is played."""
    for host in range(len(down_in)):
        down_in[host] = NOTHING_ANNOUNCED
    for index in range(len(outages)):
        outage = outages[index]
        slots_left = outage["start"] - slot
        has_begun = slots_left < 0
        is_announced = outage["notice"] > 0 and slots_left <= outage["notice"]
        if (has_begun or is_announced) and slot < outage["end"]:
            shown = down_in[outage["host"]]
            if shown == NOTHING_ANNOUNCED or slots_left < shown:
                down_in[outage["host"]] = max(slots_left, 0)


@kernel
def fail_hosts(outages: Records, slot: int, down_in: Ints) -> Bools:
    """Take down the hosts whose outage begins in ``slot`` unannounced. Return which they are."""
    has_failed = np.zeros(len(down_in), np.bool_)
    for index in range(len(outages)):
        host = outages[index]["host"]
        if outages[index]["start"] == slot and down_in[host] != 0:
            has_failed[host] = True
            down_in[host] = 0
    return has_failed


@lean_kernel
def count_downtime(
    dynamics: Dynamics,
    state: State,
    awake: Bools,
    has_failed: Bools,
    causes: NDArray[np.int8],
    figures: Record,
) -> None:
    """After the transition. A VM is down from its crash until a host runs it again."""
    for host in range(len(has_failed)):
        figures["hosts_down"] += state.down_in[host] == 0
        figures["hosts_failed"] += has_failed[host]
    for seat in range(len(causes)):
        vm = state.vms[seat]
        if vm["arriving"] and vm["had_host"]:
            if has_failed[state.placement[seat]]:
                causes[seat] = _BY_FAILURE
                figures["failure_crashes"] += 1
            else:
                causes[seat] = _BY_MAINTENANCE
                figures["maintenance_crashes"] += 1
        if causes[seat] == _RUNNING:
            continue
        seconds = seconds_waited(dynamics, state, seat, awake) if vm["alive"] else 0.0
        if causes[seat] == _BY_FAILURE:
            figures["failure_downtime_seconds"] += seconds
        else:
            figures["maintenance_downtime_seconds"] += seconds
        if not vm["arriving"]:
            causes[seat] = _RUNNING
