"""A slot's cost above the floor, in four parts that add up to it."""

import math

from madvm_env.arrays import Record, Records
from madvm_env.compiled import lean_kernel
from madvm_env.model.cost import SLACK, awake_cost

PARTS = {
    "gap_spare_w": "spare hosts",
    "gap_shortage_w": "shortage",
    "gap_moves_w": "moves",
    "gap_rest_w": "the rest",
}


def gap_parts(
    hosts: Records, usage: Records, figures: Record, floor: float, slot_seconds: float
) -> dict[str, float]:
    joules = figures["wake_joules"] + figures["copy_joules"]
    moves = figures["migration_cost"] + joules / slot_seconds
    known = _spare_watts(hosts, usage), float(figures["shortage_cost"]), float(moves)
    return dict(zip(PARTS, (*known, float(figures["cost"]) - floor - sum(known)), strict=True))


@lean_kernel
def _spare_watts(hosts: Records, usage: Records) -> float:
    """The idle power of the awake hosts beyond those that the load and the memory would fill."""
    awake, idle, load, cores, used_mb, memory_mb = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for index in range(len(hosts)):
        if usage[index]["vms"]:
            host, use = hosts[index], usage[index]
            awake, idle = awake + 1, idle + awake_cost(host, 0.0)
            load, cores = load + use["load"], cores + host["cores"]
            used_mb, memory_mb = used_mb + use["memory_mb"], memory_mb + host["memory_mb"]
    if not awake:
        return 0.0
    needed = max(math.ceil(awake * max(load / cores, used_mb / memory_mb) - SLACK), 1)
    return idle / awake * max(awake - needed, 0)
