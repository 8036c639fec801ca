"""The transition: one slot of one data centre. Every environment, batch and view plays this.

``dynamics`` and ``limits_memory`` are the model's own. As arguments, they let Numba drop the
branches that are off.
"""

import numpy as np

from ..arrays import Bools, Floats, Ints, Record, Records
from ..compiled import kernel, lean_kernel
from .arrivals import admit, arrivals
from .cost import (
    USAGE,
    add_up,
    add_vm,
    has_memory_for,
    is_placed,
    slot_cost,
    sum_loads,
    sum_usage,
    write_host_power,
)
from .loops import indexes_of
from .state import Dynamics, Model, State
from .timing import (
    awake_at_start,
    charge_copies,
    charge_waiting,
    charge_waking,
    copy_ends,
    drop_rounding,
)


@kernel
def transition(
    model: Model,
    dynamics: Dynamics | None,
    state: State,
    action: Ints,
    usage: Records,
    figures: Record,
    host_watts: Floats,
) -> None:
    """Carry out ``action`` in ``state``, which has the new slot's VMs and demand, and price it.

    The result goes to ``figures``, which start as zeros, and the hosts' loads to ``usage``.
    ``host_watts`` gets each host's part of the power, unless it is empty.
    """
    if dynamics is None:
        made, rejected = make_moves(model, model.limits_memory, state, action)
        sum_loads(usage, state)
        slot_cost(model, usage, made, figures)
        write_host_power(host_watts, model.hosts, usage)
    else:
        hosts, before = model.hosts, state.placement.copy()
        awake, new = awake_at_start(len(hosts), state), arrivals(state.vms)
        movers, rejected = _timed_moves(model, dynamics, state, action, awake)
        rejected += admit(hosts, state, new, action)
        sum_usage(usage, state.vms, state.placement, state.demand)
        slot_cost(model, usage, len(movers), figures)
        write_host_power(host_watts, hosts, usage)
        earlier = usage.copy()
        charge_copies(hosts, dynamics, state, before, movers, awake, earlier, figures, host_watts)
        charge_waking(hosts, dynamics, awake, earlier, figures, host_watts)
        charge_waiting(hosts, dynamics, state, new, awake, figures)
        joules = figures["wake_joules"] + figures["copy_joules"]
        figures["power_w"] += joules / dynamics.slot_seconds
        drop_rounding(figures)
        add_up(figures)
    figures["rejected_migrations"] = rejected


def try_action(model: Model, state: State, action: Ints) -> tuple[Ints, int]:
    """Where an action would leave the VMs of ``state.expected()``, and how many moves it loses."""
    if model.dynamics is None:
        trial = state._replace(placement=state.placement.copy())
        return trial.placement, make_moves(model, model.limits_memory, trial, action)[1]
    trial, awake = state.copy(), awake_at_start(len(model.hosts), state)
    _, rejected = _timed_moves(model, model.dynamics, trial, action, awake)
    rejected += admit(model.hosts, trial, arrivals(trial.vms), action)
    return np.where(trial.vms["arriving"], state.placement, trial.placement), rejected


def allowed_part(model: Model, state: State, action: Ints) -> Ints:
    """The action without what would be rejected in ``state.expected()``."""
    reached, rejected = try_action(model, state, action)
    if not rejected:
        return action
    moves = np.where(state.vms["had_host"], reached, action)
    if try_action(model, state, moves)[1]:  # some arrival finds no memory
        return np.where(state.vms["had_host"], reached, state.placement)
    return moves


@lean_kernel
def count_moves(placement: Ints, action: Ints) -> int:
    """Σ 1[γ ≠ Y], which the cap T_m limits."""
    moves = 0
    for vm in range(len(action)):
        moves += action[vm] != placement[vm]
    return moves


@kernel
def make_moves(
    model: Model, limits_memory: bool | None, state: State, action: Ints
) -> tuple[int, int]:
    """Change the placement as far as the cap and memory allow; return (made, rejected)."""
    placement = state.placement
    requested = count_moves(placement, action)
    if limits_memory is not None:
        if not requested:
            return 0, 0
        movers = _movers_that_fit(model, state, action, _movers(state, action)[: model.max_moves])
        for vm in movers:
            placement[vm] = action[vm]
        return len(movers), requested - len(movers)
    end, rejected = len(action), requested - model.max_moves
    while rejected > 0:
        end -= 1
        rejected -= action[end] != placement[end]
    for vm in range(end):
        placement[vm] = action[vm]
    return min(requested, model.max_moves), max(requested - model.max_moves, 0)


@kernel
def _timed_moves(
    model: Model, dynamics: Dynamics, state: State, action: Ints, awake: Bools
) -> tuple[Ints, int]:
    """``make_moves`` with the slot's length as a limit too. It returns the VMs that moved."""
    requested = _movers(state, action)
    movers = requested[: model.max_moves]
    while True:  # a VM that stays for lack of time keeps its memory, which may stop others
        movers = _movers_that_fit(model, state, action, movers)
        ends = copy_ends(dynamics, state.vms, state.placement, action, movers, awake)
        in_time = 0
        for index in range(len(movers)):
            if ends[index] < np.inf:
                movers[in_time] = movers[index]
                in_time += 1
        if in_time == len(movers):
            break
        movers = movers[:in_time]
    for vm in movers:
        state.placement[vm] = action[vm]
    return movers, len(requested) - len(movers)


@kernel
def _movers(state: State, action: Ints) -> Ints:
    movers, found = np.empty(len(action), np.int64), 0
    for vm in range(len(action)):
        if action[vm] != state.placement[vm] and is_placed(state.vms[vm]):
            movers[found] = vm
            found += 1
    return movers[:found]


@kernel
def _movers_that_fit(model: Model, state: State, action: Ints, movers: Ints) -> Ints:
    """Memory is judged at the end of the moves: leavers free theirs, then VMs enter in order.

    A VM that is turned away keeps its old place, which may turn others away in the next round.
    """
    if model.limits_memory is None or not len(movers):
        return movers
    hosts, vms, placement = model.hosts, state.vms, state.placement
    moving = np.zeros(len(placement), np.bool_)
    for vm in movers:
        moving[vm] = True
    settled = False
    while not settled:
        settled = True
        usage = np.zeros(len(hosts), USAGE)
        for vm in range(len(placement)):
            if not moving[vm] and is_placed(vms[vm]):
                add_vm(usage[placement[vm]], vms[vm], 0.0)
        for vm in indexes_of(moving):
            if has_memory_for(hosts[action[vm]], usage[action[vm]], vms[vm]):
                add_vm(usage[action[vm]], vms[vm], 0.0)
            else:
                moving[vm] = settled = False
    return indexes_of(moving)
