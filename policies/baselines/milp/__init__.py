"""``milp``: an integer programme over forecast scenarios, solved by HiGHS.

Each VM's forecast is an exponential average. A scenario is that forecast, plus ``spread`` times its
error in one recent slot. The programme includes the prices of shortage, memory, migrations, copying
and waking. It also charges ``min_gain`` of a host's idle power for each migration. It takes power
as linear, through the values at half load and full load.

- A fleet with up to ``hosts`` hosts and ``vms`` VMs is one programme. With linear power,
  ``min_gain=0`` and enough ``nodes``, its answer is optimal for the scenarios. The exception is a
  drain that needs more migrations than the cap allows.
- A larger fleet gets up to two programmes, plus one for every ``hosts`` awake hosts. Each programme
  has the host with the most shortage, a host to drain or to wake, and the hosts with the most room.
- A drain that needs more migrations than one programme has would never start. So if the other hosts
  have room, each VM that leaves is credited with its share of the saving.
- It keeps the environment's initial placement, and places arrivals by best fit.
"""

from .policy import Milp

__all__ = ["Milp"]
