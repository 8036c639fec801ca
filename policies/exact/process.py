"""The whole Markov decision process of a small data centre, with its Bellman operator."""

import numpy as np
from numpy.typing import NDArray

from madvm_env import DataCenter
from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel
from madvm_env.model.cost import USAGE, add_vm, cost_of, remove_vm
from madvm_env.model.state import Model, vm_table

from .demand import JointDemand
from .moves import best_placements, minimise_over_moves


class DecisionProcess:
    """For chains ``transitions[vms, Λ, Λ]`` over ``levels`` in cores. Arrays are ``[r, y]``.

    Attributes:
        cost: g(r, y).
        demand: The transition kernel P(r, r').
    """

    def __init__(self, datacenter: DataCenter, transitions: Floats, levels: Floats) -> None:
        model = Model.of(datacenter)
        self.cost = _state_costs(model, vm_table(datacenter), np.array(levels))
        self.demand = JointDemand(transitions)
        self._moves = datacenter.n_vms, datacenter.n_hosts, model.max_moves, model.migration_cost

    def bellman_operator(self, values: Floats) -> Floats:
        """(T V)(r, y) = g(r, y) + min over y' of [the moves' cost + Σ P(r, r') V(r', y')].

        The minimum is over the placements y' within T_m moves of y.
        """
        updated = self.demand.expect(values)
        minimise_over_moves(updated, *self._moves)
        updated += self.cost
        return updated

    def greedy_policy(self, values: Floats) -> NDArray[np.int32]:
        """The y' that attains the minimum in ``bellman_operator``, as a flat number."""
        return best_placements(self.demand.expect(values), *self._moves)


@kernel
def _state_costs(model: Model, vms: Records, levels: Floats) -> Floats:
    n_vms = len(vms)
    n_hosts = len(model.hosts)
    cost = np.empty((len(levels) ** n_vms, n_hosts**n_vms))
    usage = np.zeros(n_hosts, USAGE)
    level_of = np.zeros(n_vms, np.int64)
    host_of = np.zeros(n_vms, np.int64)
    for row in range(cost.shape[0]):
        for column in range(cost.shape[1]):
            for vm in range(n_vms):
                add_vm(usage[host_of[vm]], vms[vm], levels[level_of[vm]])
            cost[row, column] = cost_of(model, usage)
            for vm in range(n_vms):
                remove_vm(usage[host_of[vm]], vms[vm], levels[level_of[vm]])
            _count_up(host_of, n_hosts)
        _count_up(level_of, len(levels))
    return cost


@kernel
def _count_up(digits: Ints, base: int) -> None:
    for place in range(len(digits) - 1, -1, -1):
        digits[place] = (digits[place] + 1) % base
        if digits[place]:
            return
