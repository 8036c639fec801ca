"""A slot's cost above the floor, in four parts that add up to it."""

import numpy as np

from madvm_env.arrays import Ints, Record, Records
from madvm_env.compiled import lean_kernel
from madvm_env.model.cost import SLACK, awake_cost, idle_watts

PARTS = {
    "gap_spare_w": "spare hosts",
    "gap_shortage_w": "shortage",
    "gap_moves_w": "moves",
    "gap_rest_w": "the rest",
}


def gap_parts(
    hosts: Records, order: Ints, usage: Records, tally: Record, floor: float, slot_seconds: float
) -> dict[str, float]:
    joules = tally["wake_joules"] + tally["copy_joules"]
    moves = tally["migration_cost"] + joules / slot_seconds
    known = _spare_watts(hosts, order, usage), float(tally["shortage_cost"]), float(moves)
    return dict(zip(PARTS, (*known, float(tally["cost"]) - floor - sum(known)), strict=True))


def least_efficient_first(hosts: Records) -> Ints:
    """The hosts, by their idle power per core. Spare ones are chosen in this order."""
    return np.argsort(-idle_watts(hosts) / hosts["cores"], kind="stable")


@lean_kernel
def _spare_watts(hosts: Records, order: Ints, usage: Records) -> float:
    """The idle power of awake hosts without which the others would hold the load and memory."""
    awake = 0
    used_mb = 0.0
    free_cores = 0.0
    for index in range(len(hosts)):
        if usage[index]["vms"]:
            awake = awake + 1
            used_mb = used_mb + usage[index]["memory_mb"]
            free_cores += hosts[index]["cores"] - usage[index]["load"]
    # A host's memory may be infinite, so no more of it counts than all VMs use.
    free_mb = -used_mb
    watts = 0.0
    for index in range(len(hosts)):
        if usage[index]["vms"]:
            free_mb += min(hosts[index]["memory_mb"], used_mb)
    for index in order:
        if usage[index]["vms"] and awake > 1:
            cores = hosts[index]["cores"]
            memory_mb = min(hosts[index]["memory_mb"], used_mb)
            if free_cores >= cores * (1 - SLACK) and free_mb >= memory_mb * (1 - SLACK):
                awake = awake - 1
                free_cores = free_cores - cores
                free_mb = free_mb - memory_mb
                watts += awake_cost(hosts[index], 0.0)
    return watts
