"""Where an arriving VM adds the least to the expected cost."""

import numpy as np

from madvm_env.arrays import Ints, Record, Records
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import has_memory_for
from madvm_env.model.loops import filled
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.state import Dynamics

from .candidate import add_to_host, cost_change, price_hosts
from .risk import Risk


@kernel
def choose_hosts(
    hosts: Records, loads: Records, vms: Records, risk: Risk, dynamics: Dynamics
) -> Ints:
    """A host or ``NOWHERE`` for each of ``vms`` in turn. ``hosts`` are in order of efficiency."""
    chosen = filled(len(vms), NOWHERE)
    price_hosts(hosts, loads, risk)
    for vm in range(len(vms)):
        chosen[vm] = _best_host(hosts, loads, vms[vm], risk, dynamics)
        if chosen[vm] != NOWHERE:
            add_to_host(hosts[chosen[vm]], loads[chosen[vm]], vms[vm], 1.0, risk)
    return chosen


@lean_kernel
def _best_host(hosts: Records, loads: Records, vm: Record, risk: Risk, dynamics: Dynamics) -> int:
    mean = vm["cpu"]["mean"]
    best = NOWHERE
    least = np.inf
    last_sleeping_type = NOWHERE
    for index in range(len(hosts)):
        host = hosts[index]
        load = loads[index]
        is_asleep = load["vms"] == 0
        if is_asleep:
            is_worth_trying = host["type"] != last_sleeping_type
            last_sleeping_type = host["type"]
        else:
            is_worth_trying = load["pressure"] * mean < least
        if not (is_worth_trying and has_memory_for(host, load, vm)):
            continue
        cost = cost_change(host, load, vm, 1.0, risk)
        if is_asleep:  # its first VM pays for it by its share of the cores
            waking = load["cost"] + dynamics.wake_joules / dynamics.slot_seconds
            waiting = host["shortage_price"] * dynamics.wake_seconds / dynamics.slot_seconds
            cost += (waking + waiting) * mean / host["cores"]
        if cost < least:
            best = index
            least = cost
    return best
