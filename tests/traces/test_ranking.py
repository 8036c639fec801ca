"""The synthetic traces stand in for the real ones, so policies should fare alike on them."""

import gymnasium as gym
import pytest

from madvm_env.experiments import evaluate
from madvm_env.policies import make_policy


@pytest.mark.parametrize("name", ["synthetic", "planetlab", "synthetic-diurnal", "google"])
def test_policies_rank_alike_on_synthetic_and_real_traces(name, request):
    if "synthetic" not in name:
        request.getfixturevalue("real_traces")
    env = gym.make("MadVM-v0", trace=name, n_vms=300, shortage_weight=3e5, episode_slots=432)
    madvm, cloudscale, compvm, static = (
        evaluate(make_policy(policy), env, seed=0).summary
        for policy in ("madvm", "cloudscale", "compvm", "static")
    )
    assert madvm["cost"] < cloudscale["cost"] < compvm["cost"]
    assert static["power_w"] < madvm["power_w"] < cloudscale["power_w"] < compvm["power_w"]
    assert static["unserved_pct"] > madvm["unserved_pct"] > cloudscale["unserved_pct"]
