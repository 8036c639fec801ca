"""Train a forecaster on a task's tuning episodes, and see what it saves on its test episodes.

The demand is synthetic. With the real traces, leave out "synthetic-".
"""

import gymnasium as gym
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy

TASK = "synthetic-planetlab-low"
EPISODES = range(3)
LAGS = 12


class Autoregression:
    """One linear model for all VMs: the next slot's demand from the last ones."""

    def __init__(self, histories):
        windows = [sliding_window_view(history, LAGS + 1, axis=0) for history in histories]
        samples = np.concatenate(windows).reshape(-1, LAGS + 1)
        self.weights = np.linalg.lstsq(samples[:, :-1], samples[:, -1], rcond=None)[0]

    def __call__(self, past):
        return self.weights @ past[-LAGS:]


def last_value(past):
    return past[-1]


def tuning_history(episode):
    _, info = gym.make("MadVM-v0", task=f"{TASK}:tune:{episode}").reset()
    return info["history"]


if __name__ == "__main__":
    trained = Autoregression([tuning_history(episode) for episode in EPISODES])
    envs = [gym.make("MadVM-v0", task=f"{TASK}:test:{episode}") for episode in EPISODES]
    for label, forecast in {"last value": last_value, "trained": trained}.items():
        policy = make_policy("madvm-plus", forecast=forecast)
        summaries = [evaluate(policy, env).summary for env in envs]
        gap = np.mean([summary["net_gap_pct"] for summary in summaries])
        error = np.mean([summary["forecast_mae"] for summary in summaries])
        print(f"{label}: a net gap of {gap:.2f}%, with a mean error of {error:.4f} cores")
