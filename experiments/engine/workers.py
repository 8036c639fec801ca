"""Where cells run: in this process, in local ones, or on the user's Dask cluster."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from madvm_env import SettingError
from madvm_env.cluster.client import Cluster, check_address, has_dask
from madvm_env.errors import check_count

from .cell import Cell, Outcome, run_cell
from .dispatch import run_on_cluster


@dataclass(frozen=True)
class Workers:
    """The cluster at ``scheduler``, or else ``count`` local processes. One means this process."""

    count: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        vars(self)["count"] = check_count("workers", self.count)
        check_address(self.scheduler)

    @classmethod
    def from_flags(cls, count: int | None, scheduler: str | None, default: int | None) -> "Workers":
        """From ``--workers`` and ``--scheduler``. A ``default`` of None means every core."""
        if count is None:
            return cls(default or usable_cores(), scheduler)
        if scheduler is not None:
            raise SettingError("Give --workers or --scheduler, not both: a cluster has its own.")
        return cls(check_count("--workers", count))


def usable_cores() -> int:
    """The cores that this process may use, or 1 without Dask."""
    if not has_dask():
        return 1
    from dask.system import CPU_COUNT  # heeds affinity and a container's quota

    return int(CPU_COUNT)


class WorkerPool:
    """Starts its workers when they are first needed, and keeps them until it is closed."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._cluster: Cluster | None = None
        self._started = 0

    def run(
        self, cells: Mapping[str, Cell], on_slot: Callable[[str], object]
    ) -> Iterator[tuple[str, Outcome]]:
        """Each cell's key and outcome, as it finishes.

        ``on_slot`` gets a cell's key after each of its slots, if the cell runs in this process.
        """
        is_remote = self._workers.scheduler is not None
        if self._workers.count == 1 and not is_remote:
            for key, cell in cells.items():
                yield key, run_cell(cell, functools.partial(on_slot, key))
        elif cells:
            yield from run_on_cluster(cells, self._cluster_for(len(cells)))

    def close(self) -> None:
        if self._cluster is not None:
            self._cluster.close()
            self._cluster = None

    def _cluster_for(self, n_cells: int) -> Cluster:
        wanted = min(self._workers.count, n_cells)
        if self._cluster is None or self._started < wanted:
            self.close()
            self._cluster = Cluster(self._workers.scheduler, wanted)
            self._started = wanted
        return self._cluster
