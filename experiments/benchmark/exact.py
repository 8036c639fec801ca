"""The exact solver on 7 VMs, 3 hosts and 3 levels: 4.8 million states."""

from collections.abc import Iterator

from madvm_env import DataCenter
from madvm_env.policies import solve_exact

from .measure import Row, peak_bytes, seconds

CHAIN = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]]
LEVELS = [0.1, 0.35, 0.7]


def run(quick: bool) -> Iterator[Row]:
    n_vms = 5 if quick else 7
    _solve(2)  # compiles
    times = []
    memory = peak_bytes(lambda: times.append(seconds(lambda: _solve(n_vms))))
    what = f"solve_exact, {9**n_vms:,} states"
    yield Row(f"{what}: time", times[0], "s", at_most=120)
    yield Row(f"{what}: peak memory", memory, "B", at_most=2e9)


def _solve(n_vms: int) -> None:
    datacenter = DataCenter(n_vms, 3, host_cores=1, shortage_weight=2000 * n_vms)
    solve_exact(datacenter, [CHAIN] * n_vms, LEVELS)
