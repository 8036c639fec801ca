"""The rule by which a ``FleetPolicy`` empties hosts whose outage is announced.

Such a host takes no more VMs. Its VMs leave at once, before any other moves and as fast as the cap
and their copies allow. The host that goes down first is emptied first.

On it, the VMs with the most memory go first. Each goes where the policy would put an arrival, or
else to the least loaded host with room. When time runs out, any host will do that stays up for
longer. No other VM is moved aside to make room.
"""

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints
from madvm_env.model.cost import SLACK, are_overloaded
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.state import NOTHING_ANNOUNCED, Dynamics, State, placed_vms
from madvm_env.model.timing import copy_slots

from .draft import Draft

SPARE_SLOTS = 1  # before a deadline, for moves that turn out too slow or find no host


class Evacuation:
    """One slot of it.

    Attributes:
        leavers: The VMs on announced hosts that can move, by deadline and host. The longest copies
            come first, so that the short ones fill the gaps.
    """

    def __init__(self, draft: Draft) -> None:
        dynamics = draft.model.dynamics
        assert dynamics is not None
        self._draft = draft
        self._copy_slots = copy_slots(dynamics, draft.state.vms)
        self._load = draft.present_load()
        self.leavers = self._must_leave()
        self._homes = draft.state.placement[self.leavers]
        self._is_urgent = self._urgent_hosts(dynamics)
        self._cannot_wait = self._hosts_that_cannot_wait(dynamics)

    def within_a_slot(self, leavers: Ints) -> Ints:
        """Those that their hosts have the time to send in this slot, if each is taken that fits."""
        busy = [0.0] * len(self._load)
        shares = self._copy_slots[leavers].tolist()
        hosts = self._draft.state.placement[leavers].tolist()
        is_taken = np.zeros(len(leavers), np.bool_)
        for index, (host, share) in enumerate(zip(hosts, shares, strict=True)):
            if busy[host] + share <= 1 + SLACK:
                busy[host] += share
                is_taken[index] = True
        return leavers[is_taken]

    def quick_hosts(self, vm: int) -> Bools:
        """``[hosts]``: all, or only the awake ones if the VM cannot wait for a host to wake."""
        if self._cannot_wait[self._draft.state.placement[vm]]:
            return self._draft.tables.was_awake
        return np.ones(len(self._load), np.bool_)

    def move(self, vm: int, wish: int) -> None:
        """Move the VM to ``wish``, or else to a refuge. It stays if there is neither."""
        draft = self._draft
        source = draft.state.placement[vm]
        verdicts = draft.verdicts(vm)
        is_possible = verdicts.may_go & verdicts.is_in_time
        is_quick = is_possible & self.quick_hosts(vm)

        target = wish
        if wish == source or not is_quick[wish]:
            target = self._refuge(vm, is_quick, verdicts.fits)
        if target == NOWHERE:
            target = self._refuge(vm, is_possible, verdicts.fits)
        if target != NOWHERE:
            draft.move(vm, target)
            self._load[target] += draft.state.demand[vm]

    def finish(self) -> None:
        """Pin VMs for the rest of the slot, if other moves of them could make the copies late."""
        state = self._draft.state
        has_moved = state.placement[self.leavers] != self._homes
        state.vms["pinned"][self.leavers[has_moved | self._is_urgent[self._homes]]] = True

    def _must_leave(self) -> Ints:
        state = self._draft.state
        vms = state.vms
        deadlines = state.down_in[state.placement]
        is_quick_enough = self._copy_slots <= 1 + SLACK
        can_move = placed_vms(state) & vms["had_host"] & ~vms["pinned"] & is_quick_enough
        leavers = np.flatnonzero(can_move & (deadlines > 0))
        keys = (-vms["memory_mb"][leavers], state.placement[leavers], deadlines[leavers])
        return leavers[np.lexsort(keys)]

    def _urgent_hosts(self, dynamics: Dynamics) -> Bools:
        """Those whose VMs cannot wait for a good place."""
        state = self._draft.state
        deadlines = state.down_in[self._homes]
        needed = slots_needed(state, dynamics, self.leavers, self._draft.model.max_moves)
        is_late = needed + SPARE_SLOTS >= deadlines
        latest = deadlines[is_late].max(initial=0)  # the earlier ones would hold it up
        return np.asarray((state.down_in > 0) & (state.down_in <= latest))

    def _hosts_that_cannot_wait(self, dynamics: Dynamics) -> Bools:
        """Those whose copies end in time only if none waits for a host to wake."""
        down_in = self._draft.state.down_in
        sending = np.bincount(self._homes, self._copy_slots[self.leavers], len(down_in))
        waking = dynamics.wake_seconds / dynamics.slot_seconds
        return np.asarray((sending <= down_in) & (sending + waking > down_in))

    def _refuge(self, vm: int, is_possible: Bools, fits: Bools) -> int:
        """The least loaded host with room, in use if possible, and with no outage announced.

        If time is short and there is none, any will do that goes down later than the VM's own.
        """
        state = self._draft.state
        records = self._draft.model.hosts
        source = state.placement[vm]
        load = self._load + state.demand[vm]
        is_announced = state.down_in != NOTHING_ANNOUNCED
        is_crowded = are_overloaded(records, load) | ~fits
        is_empty = ~self._draft.tables.awake
        if self._is_urgent[source]:
            is_acceptable = ~is_announced | (state.down_in > state.down_in[source])
        else:
            is_acceptable = ~is_announced & (is_empty | ~is_crowded)

        keys = (load / records["cores"], is_empty & ~is_crowded, is_crowded, is_announced)
        best_first = np.lexsort(keys)
        hosts = best_first[(is_possible & is_acceptable)[best_first]]
        return int(hosts[0]) if len(hosts) else NOWHERE


def slots_needed(state: State, dynamics: Dynamics, leavers: Ints, cap: int) -> Floats:
    """For each of the leavers: the slots until it has left, if they leave in that order."""
    by_cap = np.arange(1, len(leavers) + 1) / max(cap, 1)
    own = copy_slots(dynamics, state.vms)[leavers]
    total = own.cumsum()
    is_first = np.diff(state.placement[leavers], prepend=NOWHERE) != 0
    of_earlier_hosts = np.maximum.accumulate(np.where(is_first, total - own, 0.0))
    return np.asarray(np.maximum(by_cap, total - of_earlier_hosts))
