"""A carbon intensity or a tariff by the hour, from a CSV file. It and the demand are synthetic."""

from pathlib import Path

import gymnasium as gym
import pandas as pd

from madvm_env.experiments import evaluate
from madvm_env.policies import Policy, make_policy

WATTS_PER_GRAM = 1 / 200  # at 200 g a kWh, the carbon costs as much as the power


def write_a_made_up_file(path):
    grams = [600 if 16 <= hour < 22 else 50 for hour in range(24)]
    pd.DataFrame({"hour": range(24), "g_per_kwh": grams}).to_csv(path, index=False)


class Carbon:
    """The extra cost."""

    def __init__(self, path):
        self.grams = pd.read_csv(path, index_col="hour")["g_per_kwh"]

    def __call__(self, step):
        return step.power_w * self.grams[int(step.hour)] * WATTS_PER_GRAM


class TighterWhenDirty(Policy):
    """Accepts more shortage in the hours in which power emits most."""

    def __init__(self, grams):
        self.is_dirty = grams > grams.mean()
        self.usual = make_policy("bfd", threshold=1.0)
        self.tight = make_policy("bfd", threshold=2.0)

    def reset(self, datacenter, history):
        self.usual.reset(datacenter, history)
        self.tight.reset(datacenter, history)

    def act(self, observation, info):
        usual = self.usual.act(observation)  # both must see every slot
        tight = self.tight.act(observation)
        return tight if self.is_dirty[int(info["hour"])] else usual


if __name__ == "__main__":
    path = Path("carbon.csv")
    if not path.exists():
        write_a_made_up_file(path)
    carbon = Carbon(path)
    settings = {"n_vms": 200, "unserved_price": 250, "max_migrations": 40, "common_start": True}
    env = gym.make("MadVM-v0", extra_cost=carbon, episode_slots=288, **settings)
    for policy in (TighterWhenDirty(carbon.grams), "bfd:threshold=1.0"):
        summary = evaluate(policy, env).summary
        print(f"{summary['policy']}: {summary['cost']:.0f} W, with the carbon")
