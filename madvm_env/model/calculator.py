"""The implementation of ``DataCenter``'s methods: checks, broadcasting, and a compiled loop."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Bools, Floats, Ints, Observation, Records
from ..compiled import kernel
from ..errors import SettingError
from .checks import as_demand, as_flags, as_placement
from .cost import USAGE, awake_cost, sum_loads
from .packing import first_fit
from .state import FIGURES, CostParts, Dynamics, Model, State, vm_table
from .transition import transition, try_action

if TYPE_CHECKING:
    from .datacenter import DataCenter


class Calculator:
    def __init__(self, datacenter: "DataCenter") -> None:
        self._model, self.vms = Model.of(datacenter), vm_table(datacenter)
        self._shape, self._n_hosts = (..., datacenter.n_vms), datacenter.n_hosts

    def cost_parts(
        self,
        demand: ArrayLike,
        placement: ArrayLike,
        previous: Any,
        observation: Observation | None,
        alive: Any,
        memory: Any,
    ) -> CostParts:
        after = self._hosts(placement, "placement")
        if previous is None and observation is not None:
            previous = observation["placement"]
        before = after if previous is None else self._hosts(previous, "previous placement")
        vms = self._vms_in_slot(observation, alive, memory, previous is not None)
        shape, *arguments = _broadcast(self._demand(demand), after, before, vms)
        unlimited = self._model._replace(max_moves=len(self.vms), limits_memory=None)
        figures = np.zeros(len(arguments[0]), FIGURES)
        _price_each(unlimited, figures, *arguments)
        return CostParts(*(_shaped(figures[name], shape) for name in CostParts._fields))

    def host_loads(self, demand: ArrayLike, placement: ArrayLike) -> Floats:
        shape, *arguments = _broadcast(self._demand(demand), self._hosts(placement, "placement"))
        return _load_each(self._n_hosts, self.vms, *arguments).reshape(*shape, self._n_hosts)

    def host_cost(self, host: ArrayLike, load: ArrayLike, awake: ArrayLike) -> Any:
        hosts = as_placement(host, (...,), self._n_hosts, "argument")
        given = hosts, as_demand(load, (...,), "load"), np.array(awake, np.bool_)
        shape, *arguments = _broadcast(*(each[..., None] for each in given))
        return _shaped(_price_each_host(self._model.hosts, *arguments), shape)

    def rejected_moves(
        self, placement: ArrayLike, action: ArrayLike, observation: Observation | None
    ) -> Bools:
        vms = self._vms_in_slot(observation, None, None, has_moves=True)
        given = self._hosts(placement, "placement"), self._hosts(action, "action")
        shape, rows, placements, actions = _broadcast(*given)
        demand = np.zeros(len(vms)) if observation is None else self._expected(observation).demand
        rejected = np.empty((len(rows), len(vms)), np.bool_)
        for case, (before, wish) in enumerate(rows):
            state = State(demand, placements[before], vms)
            rejected[case] = try_action(self._model, state, actions[wish])[0] != actions[wish]
            rejected[case] &= vms["alive"] & (actions[wish] != placements[before])
        return rejected.reshape(*shape, len(vms))

    def first_fit(self, demand: ArrayLike, observation: Observation | None) -> Ints:
        loads = self._demand(demand)
        vms = self.vms if observation is None else self._expected(observation).vms
        placements = np.empty(loads.shape, np.int64)
        for index in np.ndindex(loads.shape[:-1]):
            placements[index] = first_fit(self._model, vms, loads[index])
        return placements

    def _expected(self, observation: Observation) -> State:
        return State.observed(observation, self.vms, self._model).expected()

    def _vms_in_slot(
        self, observation: Observation | None, alive: Any, memory: Any, has_moves: bool
    ) -> Records:
        """``[..., vms]`` of ``VM``. What the settings let change must be given."""
        if (dynamics := self._model.dynamics) is None:
            return self.vms
        if observation is None and (dynamics.lifetimes or dynamics.used_memory):
            lacks_alive = dynamics.lifetimes and (alive is None or has_moves)
            if lacks_alive or (dynamics.used_memory and memory is None):
                raise SettingError(
                    "With lifetimes or used_memory, this depends on the VMs that are there. Pass "
                    "observation=, the one in which the action is chosen."
                )
        vms = self.vms if observation is None else self._expected(observation).vms
        alive = vms["alive"] if alive is None else as_flags(alive, self._shape, "alive")
        memory = vms["memory_mb"] if memory is None else as_demand(memory, self._shape, "memory")
        shape, *_ = _broadcast(alive, memory)
        vms = np.broadcast_to(vms, (*shape, len(vms))).copy()
        vms["alive"] &= alive
        vms["arriving"] &= alive
        vms["had_host"] &= alive | (observation is not None)
        vms["memory_mb"] = memory
        return vms

    def _demand(self, given: ArrayLike) -> Floats:
        return as_demand(given, self._shape, "demand")

    def _hosts(self, given: ArrayLike, what: str) -> Ints:
        return as_placement(given, self._shape, self._n_hosts, what)


def _broadcast(*arrays: NDArray[Any]) -> tuple[Any, ...]:
    """Broadcast all axes but the last, without repeating any data.

    Returns:
        The common leading shape; ``[cases, arrays]``, which row of each array a case takes; and
        each array as a table of its own rows.
    """
    tables = [array.reshape(-1, array.shape[-1]) for array in arrays]
    try:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    except ValueError:
        shapes = " and ".join(dict.fromkeys(str(array.shape[:-1]) for array in arrays))
        raise SettingError(
            f"The leading axes {shapes} do not broadcast. To pair each of one with each of the "
            "other, add an axis, as in demand[:, None]."
        ) from None
    rows = np.empty((*shape, len(arrays)), np.int64)
    for column, (array, table) in enumerate(zip(arrays, tables, strict=True)):
        rows[..., column] = np.arange(len(table)).reshape(array.shape[:-1])
    return shape, rows.reshape(-1, len(arrays)), *tables


def _shaped(values: NDArray[Any], shape: tuple[int, ...]) -> Any:
    return values.reshape(shape).copy() if shape else values.item()


@kernel
def _price_each(
    model: Model,
    figures: Records,
    rows: Ints,
    demand: Floats,
    after: Ints,
    before: Ints,
    vms: Records,
) -> None:
    usage, placement = np.zeros(len(model.hosts), USAGE), np.empty(after.shape[1], np.int64)
    no_watts = np.empty(0)
    for case in range(len(rows)):
        source, own = before[rows[case, 2]], vms[rows[case, 3]]
        for vm in range(len(placement)):
            placement[vm] = source[vm]
        state = State(demand[rows[case, 0]], placement, _changeable(model.dynamics, own))
        transition(
            model, model.dynamics, state, after[rows[case, 1]], usage, figures[case], no_watts
        )


@kernel
def _changeable(dynamics: Dynamics | None, vms: Records) -> Records:
    return vms if dynamics is None else vms.copy()


@kernel
def _load_each(n_hosts: int, vms: Records, rows: Ints, demand: Floats, placement: Ints) -> Floats:
    loads, usage = np.empty((len(rows), n_hosts)), np.zeros(n_hosts, USAGE)
    for case in range(len(rows)):
        sum_loads(usage, State(demand[rows[case, 0]], placement[rows[case, 1]], vms))
        for host in range(n_hosts):
            loads[case, host] = usage[host]["load"]
    return loads


@kernel
def _price_each_host(hosts: Records, rows: Ints, which: Ints, load: Floats, awake: Bools) -> Floats:
    costs = np.empty(len(rows))
    for case in range(len(rows)):
        host = hosts[which[rows[case, 0], 0]]
        costs[case] = host["sleep_watts"]
        if awake[rows[case, 2], 0]:
            costs[case] += awake_cost(host, load[rows[case, 1], 0])
    return costs
