"""Beloglazov and Buyya's heuristics (2012), the baselines that come with CloudSim.

With ``like_cloudsim=True`` they follow CloudSim's code where it differs from the published rules:

- The rise in power is measured from the host's power at the start of the slot, before this slot's
  migrations. An empty host counts as idle, so waking it is free. Ties go to the lowest host number.
- Drains are ordered by the load at the start of the slot. A host that received VMs in a drain is
  not drained itself. A host takes no drained VMs if draining it was already tried, or if it was
  overloaded or asleep at the start of the slot.
- The interquartile range is the difference between two of the n samples: those of rank (n + 1) / 4
  and 3 (n + 1) / 4, rounded.
- ``mc`` chooses the VM with the highest R² in a regression on all other VMs of its host. With more
  VMs than samples, it chooses the one with the least memory.
"""

from .policy import DETECTORS, ThresholdHeuristic

__all__ = ["DETECTORS", "ThresholdHeuristic"]
