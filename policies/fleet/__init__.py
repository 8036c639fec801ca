"""``Fleet`` and ``FleetPolicy``: the border between policies in plain NumPy and the compiled model.

Start at ``policy.py``, which has the steps of a slot. ``fleet.py`` is what a policy works on, and
it keeps its moves in a ``Draft``. Only ``kernels.py`` is compiled.
"""

from .fleet import Fleet
from .policy import FleetPolicy

__all__ = ["Fleet", "FleetPolicy"]
