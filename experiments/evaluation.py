"""Running one policy through one episode."""

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import pandas as pd

from madvm_env import SettingError
from madvm_env.arrays import Observation
from madvm_env.env import MadVMEnv
from madvm_env.errors import check_count
from madvm_env.policies import Policy, make_policy, policy_names

from .metrics import Scorecard
from .policy_spec import PolicySpec


@dataclass(frozen=True, eq=False)
class Result:
    """One episode: ``summary`` has its totals and means, ``slots`` a row for every scored slot."""

    summary: dict[str, Any]
    slots: pd.DataFrame


def evaluate(
    policy: Policy | str | os.PathLike[str],
    env: gymnasium.Env[Any, Any],
    seed: int = 0,
    *,
    on_slot: Callable[[], object] | None = None,
) -> Result:
    """Run a policy through one episode of ``env``: a ``Policy``, a name, or a saved agent's path.

    The seed fixes the demand, the same for every policy, and the policy's ``rng``. ``on_slot`` is
    called after every step, for a progress bar.
    """
    seed = check_count("seed", seed, 0)
    core = env.unwrapped
    if not isinstance(core, MadVMEnv) or env.action_space != core.action_space:
        raise SettingError(
            "evaluate needs an environment whose action is a placement, such as MadVM-v0."
        )
    if isinstance(policy, str) and policy in policy_names():
        policy = make_policy(policy)
    elif isinstance(policy, str | os.PathLike):
        policy = PolicySpec.parse(os.fspath(policy)).build(core.scenario)
    policy = _as_policy(policy)
    try:
        observation = _start(policy, env, core, seed)
        card = Scorecard(core.datacenter, observation)
        over = False
        while not over:
            started = time.perf_counter()
            action = policy.act(observation)
            seconds = time.perf_counter() - started
            observation, _, terminated, truncated, info = env.step(action)
            card.add(observation, info, seconds)
            over = terminated or truncated
            if on_slot:
                on_slot()
    finally:
        policy.close()
    slots = card.slots()
    if rejected := slots["rejected_migrations"].sum():
        warnings.warn(
            f"{rejected:,} of {policy.name}'s moves were rejected, being over max_migrations="
            f"{core.datacenter.max_migrations} or short of memory. The result is for the moves "
            "that were made. Set strict=True to stop at the first.",
            stacklevel=2,
        )
    return Result({"policy": policy.name, **card.summary(slots)}, slots)


def _as_policy(policy: object) -> Policy:
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        raise SettingError(f"Pass a policy, not its class: {policy.__name__}().")
    raise SettingError(
        f"A {type(policy).__name__} is no policy. Derive it from madvm_env.policies.Policy."
    )


def _start(policy: Policy, env: gymnasium.Env[Any, Any], core: MadVMEnv, seed: int) -> Observation:
    observation: Observation
    observation, info = env.reset(seed=seed)
    # A stream of its own: with the environment's, its draws would follow the episode's.
    policy.rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    placement = policy.reset(core.datacenter, info["history"])
    if placement is not None:
        observation, _ = env.reset(seed=seed, options={"placement": placement})
    return observation
