"""A reconstruction of VMware's DRS and DPM: balance the awake hosts, and wake or drain some.

It is from second-hand descriptions. Our own choices are marked †.

1. It makes the migrations that most reduce the spread of the awake hosts' utilisation, one by one.
   † Hosts within ``tolerance`` of each other are left alone.
2. It wakes a host if the others are above ``wake_above`` over ``wake_minutes``, and balancing
   cannot bring them below.
3. It drains the least loaded host if the awake ones are below ``drain_below`` over
   ``drain_minutes``, and would stay below ``wake_above``. † For this it takes their mean, which is
   what balancing gives each.

An arrival goes to the least loaded host with room.
"""

from typing import NamedTuple

import numpy as np

from madvm_env.arrays import Bools, Floats, Ints, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.errors import check_number
from madvm_env.model.arrivals import put_on_host
from madvm_env.model.cost import SLACK, add_vm
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.rules import fits
from madvm_env.model.state import State

from ..estimation.recent import RecentSlots
from ..indexes import Guests, drainable_hosts, guests_of, spare_hosts
from .averaging import AveragingPolicy, fits_under, move


class Dpm(AveragingPolicy):
    """Keeps the awake hosts equally loaded, and their load within a band.

    Args:
        wake_above: The share of their cores above which hosts get help from a sleeping one.
        drain_below: The share below which one of them is drained.
        wake_minutes: How long demand is averaged over for waking, and for balancing.
        drain_minutes: The same for draining.
        tolerance: Two hosts whose shares differ by less than this are in balance.
    """

    def __init__(
        self,
        wake_above: float = 0.81,
        drain_below: float = 0.45,
        wake_minutes: float = 5.0,
        drain_minutes: float = 40.0,
        tolerance: float = 0.05,
    ) -> None:
        super().__init__(
            check_number("wake_above", wake_above, above=True),
            check_number("wake_minutes", wake_minutes, maximum=1e7, above=True),
        )
        self._drain_below = check_number("drain_below", drain_below)
        self._drain_minutes = check_number("drain_minutes", drain_minutes, maximum=1e7, above=True)
        self._tolerance = check_number("tolerance", tolerance)

    def _start(self, history: Floats) -> None:
        super()._start(history)
        self._drain_window = self._slots_in(self._drain_minutes / 1440)
        self._longer = RecentSlots(self._drain_window, history)

    def _observe(self, demand: Floats) -> None:
        super()._observe(demand)
        self._longer.append(demand)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        super()._forget(seats, vms, demand)
        self._longer.restart(seats, demand)

    def _admit(self, state: State, seats: Ints) -> None:
        state = self._averaged(state)
        largest_first = seats[np.argsort(-state.demand[seats], kind="stable")]
        _place(self._pool_of(state), state, largest_first)

    def _decide(self, state: State) -> Ints:
        state = self._averaged(state)
        pool = self._pool_of(state)
        moves_left = self._model.max_moves

        # Balanced hosts all have the pool's mean share, so that decides how many are awake.
        demand = pool.usage["load"].sum()
        while demand > self._limits[pool.is_member].sum() + SLACK:
            if not self._wake(pool, state):
                break
        # A host that is being drained is filled again only if no other can help.
        draining = self._host_to_drain(pool, state)
        if draining != NOWHERE:
            pool.is_member[draining] = False
            moves_left -= _balance(pool, state, self._threshold, 0.0, moves_left)
            pool.is_member[draining] = True
        moves_left -= self._relieve(pool, state, moves_left)

        while moves_left:
            draining = self._host_to_drain(pool, state)
            made = 0 if draining == NOWHERE else _drain(pool, state, draining, moves_left)
            if not made:
                break
            moves_left -= made
        _balance(pool, state, 0.0, self._tolerance, moves_left)
        return state.placement

    def _pool_of(self, state: State) -> "_Pool":
        usage, guests = self._survey(state)
        is_member = (usage["vms"] > 0) & (state.down_in != 0)
        return _Pool(self._hosts, self._limits, usage, guests, is_member)

    def _relieve(self, pool: "_Pool", state: State, cap: int) -> int:
        """Balance the hosts above ``wake_above``. Where the others cannot help, wake one."""
        made = _balance(pool, state, self._threshold, 0.0, cap)
        while made < cap and self._has_crowded_host(pool) and self._wake(pool, state):
            helped = _balance(pool, state, self._threshold, 0.0, cap - made)
            made += helped
            if not helped:
                pool.is_member[pool.usage["vms"] == 0] = False
                break
        return made

    def _has_crowded_host(self, pool: "_Pool") -> bool:
        is_above = pool.usage["load"] > self._limits + SLACK
        return bool(np.any(is_above & (pool.usage["vms"] > 1) & pool.is_member))

    def _wake(self, pool: "_Pool", state: State) -> bool:
        """Add the largest sleeping host to the pool. Return whether there was one."""
        sleeping = np.flatnonzero(~pool.is_member & spare_hosts(pool.usage, state))
        if len(sleeping):
            pool.is_member[sleeping[self._hosts["cores"][sleeping].argmax()]] = True
        return bool(len(sleeping))

    def _host_to_drain(self, pool: "_Pool", state: State) -> int:
        """The least loaded, if the pool has long been below its band and would stay within it."""
        members = np.flatnonzero(pool.is_member)
        is_woken = pool.usage["vms"][members] == 0
        candidates = members[is_woken | drainable_hosts(pool.usage, state)[members]]
        if len(members) < 2 or not len(candidates):
            return NOWHERE
        cores = self._hosts["cores"]
        host = int(candidates[pool.usage["load"][candidates].argmin()])
        lasting = self._longer.last(self._drain_window).mean(axis=0).sum()
        is_low = lasting < self._drain_below * cores[members].sum()
        room_without = self._limits[members].sum() - self._limits[host]
        return (
            host if is_low and max(lasting, pool.usage["load"].sum()) <= room_without else NOWHERE
        )


class _Pool(NamedTuple):
    hosts: Records
    limits: Floats  # [hosts]: the cores above which a host needs help
    usage: Records
    guests: Guests  # the smallest first
    is_member: Bools  # [hosts]: those that are balanced with each other


@kernel
def _balance(pool: _Pool, state: State, above: float, tolerance: float, cap: int) -> int:
    """Make the best move again and again, from hosts with a share ``above``. Count the moves."""
    ranked = _members_by_share(pool)
    for made in range(cap):
        vm, target = _best_move(pool, state, ranked, above, tolerance)
        if vm == NOWHERE:
            return made
        move(pool.usage, pool.guests, state, vm, target)
        _sort_by_share(pool, ranked)
    return cap


@lean_kernel
def _best_move(
    pool: _Pool, state: State, ranked: Ints, above: float, tolerance: float
) -> tuple[int, int]:
    """The VM and the target that most reduce the spread, which is Σ cores · share².

    Each VM is tried on the least loaded host that fits it. ``ranked`` starts with those.
    """
    best = (NOWHERE, NOWHERE)
    most_gain = SLACK
    for position in range(len(ranked) - 1, 0, -1):
        source = ranked[position]
        lead = _share(pool, source) - _share(pool, ranked[0])
        if _share(pool, source) <= above + SLACK or lead <= tolerance:
            break
        if pool.hosts[source]["cores"] * lead**2 <= most_gain:  # which no move from it can reach
            continue
        vm = pool.guests.first[source]
        while vm != NOWHERE:
            target = _first_that_fits(pool, state, vm, ranked[:position])
            if target != NOWHERE and _share(pool, source) - _share(pool, target) > tolerance:
                gain = _gain(pool, state.demand[vm], source, target)
                if gain > most_gain and pool.usage[source]["vms"] > 1:
                    best = (vm, target)
                    most_gain = gain
            vm = pool.guests.following[vm]
    return best


@lean_kernel
def _gain(pool: _Pool, load: float, source: int, target: int) -> float:
    lead = _share(pool, source) - _share(pool, target)
    lead_lost = load / pool.hosts[source]["cores"] + load / pool.hosts[target]["cores"]
    return float(load * (2 * lead - lead_lost))


@lean_kernel
def _first_that_fits(pool: _Pool, state: State, vm: int, among: Ints) -> int:
    for host in among:
        if fits(pool.hosts, pool.usage, state, vm, host):
            return int(host)
    return NOWHERE


@kernel
def _drain(pool: _Pool, state: State, source: int, cap: int) -> int:
    """Move the host's VMs away, the largest first, if all of them fit. Count the moves."""
    vms = guests_of(pool.guests, source, pool.usage[source]["vms"])
    trial = _Pool(pool.hosts, pool.limits, pool.usage.copy(), pool.guests, pool.is_member.copy())
    trial.is_member[source] = False
    targets = np.empty(len(vms), np.int64)
    for index in range(len(vms)):
        vm = vms[-1 - index]
        targets[index] = _least_loaded_that_fits(trial, state, vm)
        if targets[index] == NOWHERE:
            return 0
        add_vm(trial.usage[targets[index]], state.vms[vm], state.demand[vm])

    pool.is_member[source] = False
    made = min(cap, len(vms))
    for index in range(made):
        move(pool.usage, pool.guests, state, vms[-1 - index], targets[index])
    return made


@kernel
def _place(pool: _Pool, state: State, arrivals: Ints) -> None:
    """Each on the least loaded awake host that it fits, or else on a sleeping one."""
    for vm in arrivals:
        target = _least_loaded_that_fits(pool, state, vm)
        for host in range(len(pool.hosts)):
            is_wanted = target == NOWHERE and not pool.is_member[host]
            if is_wanted and fits(pool.hosts, pool.usage, state, vm, host):
                target = host
        if target != NOWHERE:
            put_on_host(state, vm, target)
            add_vm(pool.usage[target], state.vms[vm], state.demand[vm])
            pool.is_member[target] = True


@lean_kernel
def _least_loaded_that_fits(pool: _Pool, state: State, vm: int) -> int:
    best = NOWHERE
    lowest = np.inf
    for host in range(len(pool.hosts)):
        is_candidate = pool.is_member[host] and _share(pool, host) < lowest
        if is_candidate and fits_under(pool.hosts, pool.limits, pool.usage, state, vm, host):
            best = host
            lowest = _share(pool, host)
    return best


@kernel
def _members_by_share(pool: _Pool) -> Ints:
    members = np.empty(len(pool.hosts), np.int64)
    count = 0
    for host in range(len(pool.hosts)):
        if pool.is_member[host]:
            members[count] = host
            count += 1
    _sort_by_share(pool, members[:count])
    return members[:count]


@lean_kernel
def _sort_by_share(pool: _Pool, hosts: Ints) -> None:
    """By insertion, which is quick when a move has changed only two shares."""
    for end in range(1, len(hosts)):
        host = hosts[end]
        position = end
        while position > 0 and _share(pool, hosts[position - 1]) > _share(pool, host):
            hosts[position] = hosts[position - 1]
            position -= 1
        hosts[position] = host


@lean_kernel
def _share(pool: _Pool, host: int) -> float:
    return float(pool.usage[host]["load"] / pool.hosts[host]["cores"])
