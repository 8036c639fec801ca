"""What a training run is to do. It is saved with the run, so that the run can resume."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from madvm_env import SettingError
from madvm_env.tasks.rungs import RUNGS

from ..engine.keys import versions
from ..files import write_json

PLAN_FORMAT = 1
PLAN_FILE = "train.json"


def usual_num_envs(view: str | None, sb3_defaults: bool) -> int:
    if view is None or sb3_defaults:
        return 1
    return {"pick": 32, "steer-continuous": 16}.get(view, 128)


@dataclass(frozen=True)
class Plan:
    view: str | None  # None for host-value
    algorithm: str
    steps: int
    seed: int
    num_envs: int
    options: dict[str, Any]  # for the algorithm, over its defaults
    keywords: dict[str, Any]  # for gym.make
    trace_sha256: str
    extra_cost_sha256: str | None = None
    imitate: str | None = None
    imitation_steps: int = 0
    imitation_left: int = 0  # of those, at the last checkpoint
    was_resumed: bool = False
    vary: dict[str, list[Any]] | str | None = None  # lists of values, or file.py:function
    vary_sha256: str | None = None  # of that file
    given: dict[str, Any] | None = None  # the flags that its draws are joined with
    rung: str | None = None  # its id, which then gives the episodes
    sb3_defaults: bool = False  # if so, none of our hyperparameters and changes to the reward

    def seed_after(self, steps: int) -> int:
        """Copies take consecutive seeds, so 0 and 1 as they are would share their episodes."""
        return int(np.random.SeedSequence([self.seed, steps]).generate_state(1)[0] >> 1)

    def most_steps(self) -> float:
        """SB3 finishes its rollout after ``steps``, but must not go over a rung's budget."""
        if self.rung is None or self.steps > RUNGS[self.rung].budget:
            return math.inf
        return RUNGS[self.rung].budget

    def write(self, folder: Path) -> None:
        content = {"format": PLAN_FORMAT, **asdict(self), "versions": versions()}
        write_json(folder / PLAN_FILE, content)

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        try:
            fields = json.loads((folder / PLAN_FILE).read_bytes())
            version = fields.pop("format")
            if version == PLAN_FORMAT:
                del fields["versions"]
                return cls(**fields)
        except (OSError, ValueError, AttributeError, KeyError, TypeError):
            raise SettingError(
                f"{folder} has no valid {PLAN_FILE}. Resume a folder that `madvm train` wrote."
            ) from None
        raise SettingError(f"{folder} has training format {version}. Upgrade madvm-env.")
