"""Starting a model from a policy: it learns to make the policy's own choices likely."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice, takewhile
from typing import Any

import numpy as np
import torch

from madvm_env.envs.single import MadVMEnv
from madvm_env.episodes.scenario import Scenario
from madvm_env.policies import Expert
from madvm_env.views.wrappers import WRAPPERS

from ..inputs.policy_spec import PolicySpec
from .plan import Plan

_EPISODES_AT_ONCE = 8
_ROUND, _BATCH, _EPOCHS = 2048, 128, 2  # examples are used for a round, and then dropped
_LEARNING_RATE = 4e-3

Example = tuple[Any, Any, int]  # an observation, its mask and the expert's action


def imitate(
    model: Any,
    plan: Plan,
    teacher: PolicySpec,
    scenarios: Sequence[Scenario],
    on_round: Callable[[int], object],
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Learn from the steps that the plan has left.

    Args:
        model: It is changed in place.
        plan: The view, the seed and the number of steps.
        teacher: The policy to imitate.
        scenarios: Each batch comes from one of them, as they may differ in size.
        on_round: It gets the number of steps that are left, whenever the model has learnt.
        should_stop: Asked at each step. The model keeps what it learnt in whole rounds.
    """
    steps = plan.imitation_steps
    first = steps - plan.imitation_left
    rng = np.random.default_rng([plan.seed, first])
    optimizer = torch.optim.Adam(model.policy.parameters())
    with ExitStack() as stack:
        streams = [_stream(plan.view, teacher, each, rng, stack) for each in scenarios]
        streams = [takewhile(lambda _: not should_stop(), stream) for stream in streams]
        for done in range(first, steps, _ROUND):
            count = min(_ROUND, steps - done)
            groups = [list(islice(stream, math.ceil(count / len(streams)))) for stream in streams]
            if should_stop():
                return
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / steps)
            for examples in groups * _EPOCHS:
                order = rng.permutation(len(examples))
                for batch in np.array_split(order, max(len(order) // _BATCH, 1)):
                    optimizer.zero_grad()
                    _loss(model, plan, [examples[at] for at in batch]).backward()
                    optimizer.step()
            on_round(steps - done - count)


def _stream(
    view: str, teacher: PolicySpec, scenario: Scenario, rng: np.random.Generator, stack: ExitStack
) -> Iterator[Example]:
    """Examples from several episodes in turn."""
    lessons = []
    for seed in rng.integers(2**31, size=_EPISODES_AT_ONCE).tolist():
        env = WRAPPERS[view](MadVMEnv(scenario=scenario))
        lessons.append(_examples(stack.enter_context(Expert(env, teacher.build(scenario))), seed))
    return (example for of_each in zip(*lessons, strict=True) for example in of_each)


def _examples(expert: Any, seed: int) -> Iterator[Example]:
    observation, info = expert.reset(seed=seed)
    while True:
        yield observation, info["action_mask"], info["expert_action"]
        try:
            observation, _, _, is_over, info = expert.step(info["expert_action"])
        except Exception as error:
            error.add_note(f"This happened in slot {expert.unwrapped.steps_taken}.")
            raise
        if is_over:
            observation, info = expert.reset()


def _loss(model: Any, plan: Plan, examples: list[Example]) -> Any:
    observations, masks, actions = zip(*examples, strict=True)
    given = {"action_masks": np.array(masks, np.bool_)} if plan.algorithm == "maskable-ppo" else {}
    evaluated = model.policy.evaluate_actions(_stack(observations), torch.tensor(actions), **given)
    return -evaluated[1].mean()


def _stack(observations: Any) -> Any:
    if isinstance(observations[0], dict):
        return {key: _stack([each[key] for each in observations]) for key in observations[0]}
    return torch.from_numpy(np.stack(observations))
