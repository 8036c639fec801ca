"""Published heuristics in plain Python. Derive a class from one, or copy its file and change it.

Each of their files imports only NumPy and public names, so a copy runs as ``file.py:Class``.
"""

from .best_fit import BestFitDecreasing
from .cloudscale import CloudScale
from .compvm import CompVM
from .dpm import Dpm
from .thresholds import IqrMmt, LrMmt, MadMmt, ThresholdHeuristic, ThrMmt
from .up_vmc import UpVmc
from .watcher import Watcher

# isort: split
from .like_cloudsim import LikeCloudSim  # it imports the names above from here

__all__ = [
    "BestFitDecreasing",
    "CloudScale",
    "CompVM",
    "Dpm",
    "IqrMmt",
    "LikeCloudSim",
    "LrMmt",
    "MadMmt",
    "ThrMmt",
    "ThresholdHeuristic",
    "UpVmc",
    "Watcher",
]
