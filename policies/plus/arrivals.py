"""Where an arriving VM adds the least to the expected cost."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel
from madvm_env.model.cost import awake_cost, has_memory_for
from madvm_env.model.loops import filled
from madvm_env.model.max_tree import NOWHERE
from madvm_env.model.state import Dynamics

from .candidate import add_to_host, cost_change, price_hosts

_FILL = 0.5  # of a host that wakes: its first VM pays for it by its share of that much load
_TILT = 0.35  # of the idle power: a fuller host is preferred, as an emptier one may yet be drained


@kernel
def choose_hosts(
    hosts: Records, loads: Records, vms: Records, tails: Floats, dynamics: Dynamics
) -> Ints:
    """A host or ``NOWHERE`` for each of ``vms`` in turn. ``hosts`` are in order of efficiency."""
    chosen = filled(len(vms), NOWHERE)
    price_hosts(hosts, loads, tails)
    for vm in range(len(vms)):
        forecast, least, spare_type = vms[vm], np.inf, NOWHERE
        mean = forecast["cpu"]["mean"]
        for index in range(len(hosts)):
            host, load = hosts[index], loads[index]
            if load["vms"] == 0 and host["type"] == spare_type:
                continue
            spare_type = spare_type if load["vms"] else host["type"]
            if load["vms"] and load["pressure"] * mean >= least:
                continue
            if has_memory_for(host, load, forecast):
                cost = cost_change(host, load, forecast, 1.0, tails)
                if load["vms"] == 0:
                    waking = load["cost"] + dynamics.wake_joules / dynamics.slot_seconds
                    waiting = host["shortage_price"] * dynamics.wake_seconds / dynamics.slot_seconds
                    cost += (waking / _FILL + waiting) * mean / host["cores"]
                emptiness = max(1 - load["cpu"]["mean"] / host["cores"], 0.0)
                cost += _TILT * awake_cost(host, 0.0) * mean / host["cores"] * emptiness
                if cost < least:
                    chosen[vm], least = index, cost
        if chosen[vm] != NOWHERE:
            add_to_host(hosts[chosen[vm]], loads[chosen[vm]], forecast, 1.0, tails)
    return chosen
