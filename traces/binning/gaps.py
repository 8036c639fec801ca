"""Slots without a sample: short gaps are carried forward, and all else is zero."""

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..durations import HOUR, duration_text
from ..notes import Notes, count

BLOCK_CELLS = 2**19


class GapRule:
    """How to fill gaps, for samples `cadence` apart in slots of length `slot`."""

    def __init__(self, slot: int, cadence: int, max_gap: int | None) -> None:
        self.max_gap = max(HOUR, 2 * cadence) if max_gap is None else max_gap
        # Samples coarser than the slots leave empty slots in between, which are not gaps.
        self.held = max(round(cadence / slot) - 1, 0)
        self.usual = max(-(-cadence // slot) - 1, 0)
        self.longest = max(self.max_gap // slot, self.usual)

    def fill(self, demand: Floats, seen: Bools, lives: Ints, kept: slice, notes: Notes) -> None:
        """Fill `demand` in place, and report on the rows `kept`.

        `lives[0]` and `lives[1]` are the rows of each VM's first and last sample.
        """
        width = max(BLOCK_CELLS // len(demand), 1)
        blocks = [slice(first, first + width) for first in range(0, demand.shape[1], width)]
        counts = np.zeros(3, dtype=np.int64)
        for vms in blocks:
            counts += self._fill(demand[:, vms], seen[:, vms], lives[:, vms], kept)
        carried, long, outside = counts.tolist()
        limit = duration_text(self.max_gap)
        cells = demand[kept].size

        def share(number: int) -> str:
            percent = 100 * number / cells
            return f"{count(number, 'value')} ({percent:{'.2g' if percent < 99 else '.1f'}}%)"

        if carried:
            text = f"Carried {share(carried)} forward over gaps of up to {limit}"
            notes.add(text, serious=carried > cells / 100)
        if long:
            notes.add(f"Set {share(long)} to zero in gaps over {limit} (max_gap)", serious=True)
        if outside:
            text = f"Set {share(outside)} to zero before a VM's first sample or after its last"
            notes.add(text, serious=outside > cells / 100)

    def _fill(self, demand: Floats, seen: Bools, lives: Ints, kept: slice) -> Ints:
        if seen.all():
            return np.zeros(3, dtype=np.int64)
        rows = np.arange(len(demand))[:, None]
        far = 2**61
        before = np.maximum.accumulate(np.where(seen, rows, -far), axis=0)
        after = np.minimum.accumulate(np.where(seen, rows, far)[::-1], axis=0)[::-1]
        length = after - before - 1
        filled = (length <= self.longest) | (rows - before <= self.held)
        demand[:] = np.where(filled, np.take_along_axis(demand, before.clip(0), axis=0), 0)
        alive = (lives[0] <= rows) & (rows <= lives[1])
        carried = (length > self.usual) & (length <= self.longest)
        kinds = carried, ~filled & alive, ~filled & ~alive & (lives[0] <= lives[1])
        return np.array([kind[kept].sum() for kind in kinds])
