"""Which moves towards a goal to make first, when the cap does not allow them all."""

import numpy as np

from madvm_env.arrays import Ints
from madvm_env.compiled import kernel, lean_kernel
from madvm_env.model.cost import awake_cost, has_memory_for
from madvm_env.model.max_tree import NOWHERE

from .candidate import Candidate, Problem, candidate_at, cost_change, move


@kernel
def step_towards(problem: Problem, placement: Ints, max_moves: int) -> Ints:
    """The placement after the ``max_moves`` most valuable moves towards the one given."""
    candidate, goal = candidate_at(problem, problem.home), candidate_at(problem, placement)
    for _ in range(max_moves):
        best, most = NOWHERE, -np.inf
        for vm in range(len(placement)):
            if candidate.placement[vm] != placement[vm]:
                value = _value_of_move(problem, candidate, goal, vm)
                best, most = (vm, value) if value > most else (best, most)
        if best == NOWHERE:
            break
        move(problem, candidate, best, placement[best])
    return candidate.placement


@lean_kernel
def _value_of_move(problem: Problem, candidate: Candidate, goal: Candidate, vm: int) -> float:
    """Its gain in the next slot, plus its share in draining a host or in readying one."""
    hosts, loads, forecast, risk = problem.hosts, candidate.loads, problem.vms[vm], problem.risk
    source, target = candidate.placement[vm], goal.placement[vm]
    if not has_memory_for(hosts[target], loads[target], forecast):
        return -np.inf
    value = -cost_change(hosts[source], loads[source], forecast, -1.0, risk)
    value -= cost_change(hosts[target], loads[target], forecast, 1.0, risk)
    is_draining = goal.loads[source]["vms"] == 0
    is_waking = loads[target]["vms"] == 0
    if is_draining:
        value += awake_cost(hosts[source], 0.0) / loads[source]["vms"]
    if is_waking and len(problem.arrivals):
        value += awake_cost(hosts[target], 0.0)
    elif is_waking and is_draining:  # or a low cap would begin many exchanges, and end none
        value -= awake_cost(hosts[target], 0.0)
    return value
