"""PPO in the pick view, whose episodes are single slots and whose rewards are the view's credit.

A slot's true cost is far noisier than what one move changes, and PPO learns little from it.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from madvm_env.views.reward import hosts_per_unit

_EFFORT = 0.01  # of a host's watts, for each step; without it, agents never end a slot early
_LINEAR_UP_TO = 0.3  # of a host's watts


class SlotsAsEpisodes(VecEnvWrapper):
    def __init__(self, venv: VecEnv, n_vms: int) -> None:
        super().__init__(venv)
        self._hosts_per_unit = hosts_per_unit(n_vms)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, _, _, infos = self.venv.step_wait()
        has_ended = np.array([info["slot_ended"] for info in infos])
        for info in infos:
            info.pop("terminal_observation", None)  # so that no later value is added
        gains = self._hosts_per_unit * np.array([info["credit"] for info in infos])
        # At a high price, a few large gains would dominate. Shrink them, but keep the order.
        gains = np.arcsinh((gains - _EFFORT) / _LINEAR_UP_TO)
        rewards = np.where(has_ended, 0.0, gains).astype(np.float32)
        return observations, rewards, has_ended, infos
