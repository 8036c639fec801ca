"""MadVM's five steps, slot by slot."""

import numpy as np

from madvm_env.arrays import Floats, Ints, Records
from madvm_env.errors import check_names, check_switch
from madvm_env.model.cost import host_usage
from madvm_env.model.packing import first_fit
from madvm_env.model.state import State
from madvm_env.threads import blocks_of, in_threads

from ..base import OnlinePolicy, check_days
from ..estimation.levels import Levels, LevelsOption, check_levels
from .auction import Bids, Shard, run_auction
from .best_host import admit_arrivals
from .host_index import Constants, HostIndex, index_hosts


class MadVM(OnlinePolicy):
    """Each VM finds its best host with the others frozen at their long-run means, and bids.

    A VM that arrives goes where its size adds the least to the cost.

    Args:
        levels: Λ equal bins up to each VM's size, or the levels themselves in cores.
        window_days: The length of the sliding window that the chains are learnt from.
        simultaneous: Let the top bids all move at once, as the paper has it. They then tend to
            overload one host. By default each chooses again, knowing the moves already granted.
        others: Where a VM assumes the others to be: ``mean``, their long-run mean, as in the
            paper's equations; or ``present``, their expected next demand given the present one.
    """

    def __init__(
        self,
        levels: LevelsOption = 20,
        window_days: float = 3.0,
        simultaneous: bool = False,
        others: str = "mean",
    ) -> None:
        check_names("value of others", [others], ("mean", "present"))
        self._others = others
        self._levels_option = check_levels("levels", levels)
        self._window_days = check_days("window_days", window_days)
        self._simultaneous = check_switch("simultaneous", simultaneous)

    def _start(self, history: Floats) -> Ints:
        self._levels = Levels.of(self._levels_option, self._datacenter.vm_sizes())
        self._constants = Constants.of(self._datacenter, self._levels.unit)
        self._window_slots = self._slots_in(self._window_days)
        self._start_shards(history)
        return first_fit(self._model, self._vms, self._features())

    def _admit(self, state: State, seats: Ints) -> None:
        admit_arrivals(self._hosts, state, seats, self._features())

    def _decide(self, state: State) -> Ints:
        placement = state.placement
        usage = host_usage(len(self._hosts), state.vms, placement, self._features())
        host_index = index_hosts(self._constants, usage)
        bids = self._collect_bids(host_index, state)
        run_auction(
            self._constants, host_index, state, bids, self._model.max_moves, self._simultaneous
        )
        return placement

    # The rest is the VMs' side: shards on threads, which the distributed form puts on workers.

    def _start_shards(self, history: Floats) -> None:
        def build(vms: slice) -> Shard:
            own = self._levels.of_some(vms), self._window_slots, history[:, vms], self._born[vms]
            return Shard(vms.start, *own, self._others)

        self._shards = in_threads(build, blocks_of(history.shape[1]))

    def _observe(self, demand: Floats) -> None:
        in_threads(lambda shard: shard.observe(demand[shard.vms]), self._shards)

    def _forget(self, seats: Ints, vms: Records, demand: Floats) -> None:
        self._levels.resize(self._levels_option, seats, vms["cores"])
        self._restart_vms(seats, demand)

    def _restart_vms(self, seats: Ints, demand: Floats) -> None:
        for shard in self._shards:
            shard.restart(seats, self._levels.scale[seats], demand)

    def _features(self) -> Floats:
        return np.concatenate([shard.features for shard in self._shards])

    def _collect_bids(self, host_index: HostIndex, state: State) -> Bids:
        def ask(shard: Shard) -> Bids:
            return shard.bid(self._constants, host_index, state, 0)

        return Bids.joined(in_threads(ask, self._shards))
