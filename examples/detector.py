"""A new overload detector, against Beloglazov and Buyya's four. The demand here is synthetic.

docs/cloudsim.md has the command that runs it on PlanetLab's ten days.
"""

import numpy as np

from madvm_env.experiments import compare
from madvm_env.policies import make_policy

TIMES = np.arange(-9, 1)  # of the last ten samples
TRICUBE = (1 - (-TIMES / 9) ** 3) ** 3  # the newest sample weighs most

# A weighted line's next value is linear in the samples, so one fit serves all hosts and slots.
FORECAST = np.polyval(np.polyfit(TIMES, np.eye(10), 1, w=np.sqrt(TRICUBE)), 1)


def loess(utilisation):
    """Local regression with tricube weights. ``utilisation`` is [hosts, samples]."""
    if utilisation.shape[1] < 10:
        return utilisation[:, -1] > 0.7
    return 1.2 * (utilisation[:, -10:] @ FORECAST) >= 1


if __name__ == "__main__":
    mine = make_policy("lr-mmt", detector=loess)
    mine.name = "loess-mmt"
    policies = [mine, "thr-mmt", "mad-mmt", "iqr-mmt", "lr-mmt"]
    settings = {"trace": "synthetic", "n_vms": 100, "n_hosts": 50, "episode_slots": 60}
    run = compare(policies, preset="MadVM-CloudSim-v0", unserved_price=700, seeds=3, **settings)
    print(run.summary[["policy", "energy_kwh", "slatah", "total_migrations", "esv"]])
