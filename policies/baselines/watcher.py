"""The rule of OpenStack Watcher's strategy ``vm_workload_consolidation``.

1. It visits the overloaded hosts, the busiest first. Their smallest VMs go to the busiest host that
   fits them.
2. It visits all hosts, the least loaded first. Their largest VMs go to the busiest of the fuller
   hosts that fits them. A host may end up only partly drained.
3. Several moves of one VM count as one migration.

It gives nearly the same gap in percent, and migrations per slot, as the real program:

trace      this policy  python-watcher 17.0.0 in this environment
planetlab  2.53, 21.8   2.57, 20.9
google     1.10, 5.4    1.10, 5.8

Ours are from ``madvm compare --policies watcher --n-vms 300 --shortage-weight 3e5
--episode-slots 144 --max-migrations 300``, with each ``--trace``.
"""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.compiled import kernel
from madvm_env.model.cost import SLACK
from madvm_env.model.max_tree import NOWHERE, build_tree, first_at_least, set_value
from madvm_env.model.state import State
from madvm_env.model.transition import try_action

from ..indexes import Guests, guests_of
from .averaging import AveragingPolicy, fits_under, move


class Watcher(AveragingPolicy):
    """Relieves overloaded hosts, then moves VMs from the emptier hosts to the fuller ones.

    Watcher knows no cap, so the first moves of its plan are kept. It places no VM itself: it keeps
    the environment's initial placement, and each arrival's provisional host.

    Args:
        threshold: The share of a host's cores that may be filled.
        window_minutes: How long demand is averaged over.
    """

    def __init__(self, threshold: float = 1.0, window_minutes: float = 60.0) -> None:
        super().__init__(threshold, window_minutes)

    def _decide(self, state: State) -> Ints:
        planned = self._averaged(state.copy())
        usage, guests = self._survey(planned)
        turns = np.zeros(len(state.vms) + 1, np.int64)
        for draining in (False, True):
            order = _busiest_first(usage)
            _pass(self._hosts, self._limits, usage, guests, planned, order, turns, draining)
        movers = np.flatnonzero(planned.placement != state.placement)
        kept = movers[np.argsort(turns[movers])[: self._model.max_moves]]
        wish = state.placement.copy()
        wish[kept] = planned.placement[kept]
        return try_action(self._model, state, wish)[0]  # a move may need one that was cut


def _busiest_first(usage: Records) -> Ints:
    """Of hosts without load, the awake ones come first."""
    return np.argsort(-usage["load"] - SLACK * (usage["vms"] > 0), kind="stable")


@kernel
def _pass(
    hosts: Records,
    limits: Floats,
    usage: Records,
    guests: Guests,
    state: State,
    order: Ints,
    turns: Ints,
    draining: bool,
) -> None:
    """Relieve or drain each host. Its VMs go to the first host in ``order`` that fits them.

    ``turns`` gets the number of each VM's first move. Its last entry counts the moves.
    """
    room = np.empty(len(order))
    for rank, host in enumerate(order):
        room[rank] = limits[host] - usage[host]["load"]
    room = build_tree(room)
    for step in range(len(order)):
        rank = len(order) - 1 - step if draining else step
        source = order[rank]
        end = rank if draining else len(order)
        if not (draining or usage[source]["load"] > limits[source] + SLACK):
            continue
        vms = guests_of(guests, source, usage[source]["vms"])
        direction = -1 if draining else 1
        for vm in vms[::direction]:
            if not draining and usage[source]["load"] <= limits[source] + SLACK:
                break
            found = first_at_least(room, state.demand[vm] - 2 * SLACK, NOWHERE)
            while NOWHERE < found < end and (
                found == rank or not fits_under(hosts, limits, usage, state, vm, order[found])
            ):
                found = first_at_least(room, state.demand[vm] - 2 * SLACK, found)
            if NOWHERE < found < end:
                move(usage, guests, state, vm, order[found])
                for each in (rank, found):
                    set_value(room, each, limits[order[each]] - usage[order[each]]["load"])
                turns[-1] += 1
                if not turns[vm]:
                    turns[vm] = turns[-1]
