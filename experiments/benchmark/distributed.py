"""Distributed MadVM on two local workers: time and bytes per slot, against ``madvm``."""

import functools
import pickle
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from madvm_env.cluster.client import has_dask
from madvm_env.envs.single import MadVMEnv
from madvm_env.policies import make_policy
from madvm_env.policies.madvm.distributed import DistributedMadVM

from .measure import Row, seconds

HISTORY_SLOTS = 144
WARM_UP_SLOTS = 3
TIMED_SLOTS = 20
_UNEQUAL = ({"cores": 4, "watts": (250, 500)}, {"cores": 8, "watts": (400, 900)})


class _Metered(DistributedMadVM):
    """Keeps what goes to and from the shards, and how long the coordinator waits for them."""

    def __init__(self) -> None:
        super().__init__(shards=2)
        self.traffic: list[Any] = []
        self.waited = 0.0

    def _round(self, function: Any, messages: Any, timeout: float) -> Any:
        started = time.perf_counter()
        replies = super()._round(function, messages, timeout)
        self.waited += time.perf_counter() - started
        self.traffic += [*messages.values(), *replies.values()]
        return replies


def run(quick: bool) -> Iterator[Row]:
    if not has_dask():
        return
    sizes = [1_000] if quick else [1_000, 10_000, 100_000]
    for n_vms in sizes:
        yield from _rows(f"{n_vms:,} VMs", n_vms=n_vms)
    if not quick:
        yield from _rows("10,000 VMs on unequal hosts", n_vms=10_000, host_types=_UNEQUAL)
        yield from _rows("1,000,000 VMs", n_vms=1_000_000, history=36)


def _rows(title: str, **settings: Any) -> Iterator[Row]:
    slots = list(_slots(**settings))[WARM_UP_SLOTS:]
    plain, spread, alone, payload = map(statistics.median, zip(*slots, strict=True))
    name = f"madvm-distributed, {title}"
    yield Row(f"{name}: a slot, against madvm", spread, "s", plain)
    yield Row(f"{name}: the coordinator's own part", alone, "s", plain)
    yield Row(f"{name}: messages in a slot", payload, "B")


def _slots(
    n_vms: int, history: int = HISTORY_SLOTS, **settings: Any
) -> Iterator[tuple[float, float, float, int]]:
    """Both policies decide every slot in turn, so they share the same state and noise."""
    length = WARM_UP_SLOTS + TIMED_SLOTS
    env = MadVMEnv(
        n_vms=n_vms,
        unserved_price=250,
        history_slots=history,
        trace_options={"slots": history + length},
        **settings,
    )
    past = env.reset(seed=0)[1]["history"]
    plain = make_policy("madvm")
    with closing(_Metered()) as spread:
        plain.reset(env.datacenter, past)
        placement = spread.reset(env.datacenter, past)
        observation, _ = env.reset(seed=0, options={"placement": placement})
        for _ in range(length):
            spread.traffic = []
            spread.waited = 0.0
            plain_time = seconds(functools.partial(plain.act, observation))
            started = time.perf_counter()
            action = spread.act(observation)
            total = time.perf_counter() - started
            payload = sum(len(pickle.dumps(message)) for message in spread.traffic)
            yield plain_time, total, total - spread.waited, payload
            observation = env.step(action)[0]
