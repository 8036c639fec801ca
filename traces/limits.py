"""Limits far above real use, which turn a mistake into a message before memory runs out."""

from .errors import TraceError

MAX_CELLS = 2_000_000_000  # slots times VMs: 16 GB as a matrix
MAX_UNPACKED_BYTES = 2**40


def check_cells(slots: float, n_vms: int) -> None:
    if slots * n_vms > MAX_CELLS:
        raise TraceError(
            f"{slots:,.0f} slots x {n_vms:,} VMs is over the limit of {MAX_CELLS:,} values. Take "
            "fewer VMs, a shorter time range or a larger slot_seconds."
        )
