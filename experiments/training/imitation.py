"""Starting a model from a policy: it learns to make the policy's own choices likely."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain, islice, takewhile
from typing import Any

import numpy as np
import torch

from madvm_env.envs.single import MadVMEnv
from madvm_env.policies import Expert
from madvm_env.views.wrappers import WRAPPERS

from ..inputs.policy_spec import PolicySpec
from .learner import Settings
from .plan import Plan

_EPISODES_AT_ONCE = 8
_ROUND = 2048  # examples, which are learnt from and then dropped
_BATCH = 128
_EPOCHS = 2
_LEARNING_RATE = 4e-3

Example = tuple[Any, Any, int]  # an observation, its mask and the expert's action


def imitate(
    model: Any,
    plan: Plan,
    teacher: PolicySpec,
    settings: Settings,
    on_round: Callable[[int], object],
    should_stop: Callable[[], bool],
) -> None:
    """Learn from the steps that the plan has left.

    Args:
        model: It is changed in place.
        plan: The view, the seed and the number of steps.
        teacher: The policy to imitate.
        settings: Of the episodes.
        on_round: It gets the number of steps that are left, whenever the model has learnt.
        should_stop: Asked at each step. The model keeps what it learnt in whole rounds.
    """
    steps = plan.imitation_steps
    first = steps - plan.imitation_left
    rng = np.random.default_rng([plan.seed, first])
    optimizer = torch.optim.Adam(model.policy.parameters())
    with ExitStack() as stack:
        endless = _stream(plan, teacher, settings, rng, stack)
        stream = takewhile(lambda _: not should_stop(), endless)
        for done in range(first, steps, _ROUND):
            count = min(_ROUND, steps - done)
            examples = list(islice(stream, count))
            if should_stop():
                return
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / steps)
            for _ in range(_EPOCHS):
                order = rng.permutation(count)
                for batch in np.array_split(order, max(count // _BATCH, 1)):
                    optimizer.zero_grad()
                    _loss(model, plan, [examples[at] for at in batch]).backward()
                    optimizer.step()
            on_round(steps - done - count)


def _stream(
    plan: Plan, teacher: PolicySpec, settings: Settings, rng: np.random.Generator, stack: ExitStack
) -> Iterator[Example]:
    """Examples from several episodes in turn."""
    assert plan.view is not None
    lessons = []
    for seed in rng.integers(2**31, size=_EPISODES_AT_ONCE).tolist():
        core = MadVMEnv(**settings)
        expert = Expert(WRAPPERS[plan.view](core), teacher.build(core.scenario))
        lessons.append(_examples(stack.enter_context(expert), seed))
    return chain.from_iterable(zip(*lessons, strict=True))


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
