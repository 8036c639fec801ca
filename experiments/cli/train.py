"""``madvm train``."""

import itertools
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from madvm_env import MadVMEnv, SettingError
from madvm_env.common.warning_routes import warn
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_count
from madvm_env.policies.agents.algorithms import (
    CONTINUOUS_ONLY,
    HOST_VALUE,
    OFF_POLICY,
    check_algorithm,
    check_suits_view,
    require_rl_extra,
)
from madvm_env.presets import TABLES
from madvm_env.tasks.rungs import RUNGS, Rung, rung_of
from madvm_env.traces.named.catalog import dataset_of, is_generated
from madvm_env.traces.trace import full_digest
from madvm_env.views.catalog import rules_of, view_defaults

from ..engine.folder import dated_folder, locked
from ..inputs.labels import parse_policies
from ..inputs.options import parse_options
from ..inputs.policy_spec import PolicySpec
from ..inputs.settings import QUIET, Setup
from ..plans.grid_file import parse_vary
from ..training.learner import vary_digest
from ..training.plan import Plan, usual_num_envs
from ..training.rungs import plan_of_rung, split_of_rung
from ..training.split import split, training_seed
from . import INTERRUPTED
from .terminal import parse_flags
from .train_output import train_and_show

if TYPE_CHECKING:  # it imports PyTorch, which has to wait for the check for the extra
    from ..training.loop import Training

DEFAULT_STEPS = {
    "move": 1_500_000,
    "steer": 300_000,
    "steer-continuous": 50_000,
    "pick": 300_000,
    None: 30_000,
}
_IMITATION_STEPS = 100_000
_FEW_MOVES = 20  # the move view is the default up to here; beyond, it learns slowly
_MOST_MOVES = 10_000  # beyond this a rollout takes gigabytes, and teaches nothing
_BLIND_TO_EXTRA_COST = (
    "In the pick view, training learns from the view's credit, which knows no extra_cost. "
    f"To learn that, use --algorithm {HOST_VALUE}."
)


@dataclass(frozen=True)
class Train:
    """Train an agent, which `madvm compare --policies FOLDER` then ranks."""

    rung: Annotated[tyro.conf.Positional[str | None], QUIET] = None
    """The id of a rung of the ladder, such as MadVM-Tide8-v0. It fixes the settings and the view,
    and its tuned reference gives the defaults of the other flags."""
    view: Annotated[str | None, QUIET] = None
    """move, steer, steer-continuous or pick. Default: move for up to 20 pairs of VM and host, else
    steer or, with --imitate, pick."""
    algorithm: Annotated[str | None, QUIET] = None
    """maskable-ppo, ppo, dqn, sac or td3; or host-value, the method of value-agent, which needs no
    view. Default: maskable-ppo, or sac in steer-continuous."""
    steps: Annotated[int | None, QUIET] = None
    """Actions to learn from, in all. Default: a rung's budget; or 1,500,000 in move, 50,000 in
    steer-continuous, else 300,000. For host-value, slots: 30,000."""
    seed: int = 0
    """The seed of the weights, the episodes and a synthetic trace."""
    num_envs: Annotated[int | None, QUIET] = None
    """Copies of the environment, stepped together. Default: 32 in pick, 16 in steer-continuous,
    else 128."""
    imitate: Annotated[str | None, QUIET] = None
    """A policy to learn from first, named as for `madvm compare`. Not in the steer view."""
    imitation_steps: Annotated[int | None, QUIET] = None
    """Its actions to learn from, before the --steps. Default: 100,000."""
    options: Annotated[tuple[str, ...], QUIET] = ()
    """Arguments of the algorithm, as name=value: gamma=0.99."""
    sb3_defaults: bool = False
    """Take Stable-Baselines3's own defaults, with one copy and the environment's own reward."""
    vary: Annotated[tyro.conf.UseAppendAction[tuple[tuple[str, ...], ...]], QUIET] = ()
    """Settings to draw for each episode: unserved_price=250,2500 start_fill=0.3,1. Or
    file.py:function, which takes a random generator and returns settings."""
    out: Annotated[Path | None, QUIET] = None
    """The agent's folder, new or empty. Default: a new one in runs."""
    resume: Annotated[Path | None, QUIET] = None
    """Continue the training in this folder. You may also raise --steps."""
    setup: Setup = field(default_factory=Setup)

    def run(self) -> int:
        if self.algorithm is not None:
            check_algorithm(self.algorithm)
        require_rl_extra()
        if self.resume:
            opened = self._reopen(self.resume)
        elif self.rung is not None:
            opened = self._begin_on(rung_of(self.rung))
        else:
            opened = self._begin()
        with opened as training:
            return 0 if train_and_show(training) else INTERRUPTED

    def _begin_on(self, rung: Rung) -> AbstractContextManager["Training"]:
        from ..training.job import new_training

        changes = (self.view, self.imitate, self.imitation_steps, self.vary, self.setup.given())
        if any(changes) or self.algorithm == HOST_VALUE:
            raise SettingError(
                f"{rung.id} is frozen, so it takes no settings, --view, --vary, --imitate or "
                f"{HOST_VALUE}. To use those, give --task {rung.task} in place of the id, which "
                "trains on its tuning episodes."
            )
        demand = split_of_rung(rung)
        plan = plan_of_rung(
            rung,
            demand,
            algorithm=self.algorithm,
            steps=self._steps(),
            seed=check_count("--seed", self.seed, 0),
            num_envs=self._num_envs(),
            options=parse_options(self.options),
            sb3_defaults=self.sb3_defaults,
        )
        check_suits_view(plan.algorithm, rung.view)
        return new_training(self._held_folder(f"train-{rung.name}"), plan, demand, None)

    def _begin(self) -> AbstractContextManager["Training"]:
        from ..training.job import cost_digest, new_training

        self._check_flags_of_views()
        keywords = self._keywords()
        vary = self._vary()
        teacher = self._teacher()
        demand = split(keywords)
        trial = MadVMEnv(scenario=demand.validation)  # so that a faulty extra_cost shows at once
        observation, _ = trial.reset(seed=0)
        trial.step(observation["placement"])
        view = self._view_for(demand.training)
        imitation_steps = (self.imitation_steps or _IMITATION_STEPS) if teacher else 0
        plan = Plan(
            view=view,
            algorithm=self._algorithm_for(view, demand.training),
            steps=self._steps() or DEFAULT_STEPS[view],
            seed=self.seed,
            num_envs=self._num_envs() or usual_num_envs(view, self.sb3_defaults),
            options=parse_options(self.options),
            keywords=keywords,
            trace_sha256=full_digest(demand.whole),
            extra_cost_sha256=cost_digest(demand),
            imitate=self.imitate,
            imitation_steps=imitation_steps,
            imitation_left=imitation_steps,
            vary=vary,
            vary_sha256=vary_digest(vary),
            given=None if vary is None else self._given(),
            sb3_defaults=self.sb3_defaults,
        )
        if view == "pick" and not self.sb3_defaults and demand.training.extra_cost is not None:
            warn(_BLIND_TO_EXTRA_COST)
        held_folder = self._held_folder(f"train-{view or HOST_VALUE}-{demand.whole.name}")
        return new_training(held_folder, plan, demand, teacher)

    def _held_folder(self, name: str) -> AbstractContextManager[Path]:
        return locked(self.out.expanduser()) if self.out else dated_folder(Path("runs"), name)

    def _reopen(self, folder: Path) -> AbstractContextManager["Training"]:
        from ..training.job import resumed_training

        if self != Train(resume=folder, steps=self.steps):
            raise SettingError("A resumed run keeps its settings. Give no flag but --steps.")
        return resumed_training(folder.expanduser(), self._steps())

    def _steps(self) -> int | None:
        return None if self.steps is None else check_count("--steps", self.steps)

    def _num_envs(self) -> int | None:
        return None if self.num_envs is None else check_count("--num-envs", self.num_envs)

    def _check_flags_of_views(self) -> None:
        flags = {
            "--view": self.view,
            "--num-envs": self.num_envs,
            "--imitate": self.imitate,
            "--sb3-defaults": self.sb3_defaults or None,
        }
        for flag, value in flags.items():
            if value is not None and self.algorithm == HOST_VALUE:
                raise SettingError(
                    f"{HOST_VALUE} plays one environment by its own search. Leave {flag} out."
                )

    def _vary(self) -> dict[str, list[Any]] | str | None:
        texts = list(itertools.chain(*self.vary))
        if not texts:
            return None
        if len(texts) == 1 and "=" not in texts[0]:
            return _anchored({"vary": texts[0]})["vary"]  # type: ignore[no-any-return]
        values = {}
        for name, choices in parse_vary(texts).items():
            values[name] = [_anchored({name: each})[name] for each in choices]
        return values

    def _given(self) -> dict[str, Any]:
        given = self.setup.given()
        return _anchored(given | {"trace_options": parse_options(self.setup.trace_options)})

    def _teacher(self) -> PolicySpec | None:
        if self.imitation_steps is not None:
            check_count("--imitation-steps", self.imitation_steps)
            if self.imitate is None:
                raise SettingError("Name the policy to learn from, as in --imitate madvm-plus.")
        if self.imitate is not None and self.algorithm in OFF_POLICY:
            raise SettingError(
                f"{self.algorithm} cannot imitate. Use --algorithm maskable-ppo or ppo."
            )
        return None if self.imitate is None else parse_policies([self.imitate])[0]

    def _keywords(self) -> dict[str, Any]:
        keywords = self.setup.keywords(training_seed(check_count("--seed", self.seed, 0)))
        if self.view in RUNGS:
            raise SettingError(f"{self.view} is a rung. Write `madvm train {self.view}`.")
        if self.view is not None:
            keywords |= view_defaults(rules_of(self.view), None, keywords)
        task = self.setup.given().get("task")
        if task:  # its trace has no name or path to be saved under
            keywords |= {"task": task, "trace": None, "slot_seconds": None}
        return _anchored(keywords)

    def _view_for(self, scenario: Scenario) -> str | None:
        if self.algorithm == HOST_VALUE:
            return None
        moves = scenario.datacenter.n_vms * scenario.datacenter.n_hosts
        view = self._usual_view(moves) if self.view is None else rules_of(self.view).name
        if view.startswith("steer") and self.imitate:
            raise SettingError(
                "In the steer view a packer chooses the moves, so no policy can be imitated there. "
                "Use --view pick."
            )
        if view == "move" and moves > _MOST_MOVES:
            raise SettingError(
                f"The move view has {moves:,} moves here, and training takes {_MOST_MOVES:,} at "
                "most. Use --view steer or --view pick, or lower --n-vms or --n-hosts."
            )
        return view

    def _usual_view(self, moves: int) -> str:
        if self.algorithm in CONTINUOUS_ONLY:
            return "steer-continuous"
        if moves <= _FEW_MOVES:
            return "move"
        return "pick" if self.imitate else "steer"

    def _algorithm_for(self, view: str | None, scenario: Scenario) -> str:
        if view is None:
            return HOST_VALUE
        is_continuous = not rules_of(view).is_discrete
        algorithm = self.algorithm or ("sac" if is_continuous else "maskable-ppo")
        check_suits_view(algorithm, view)
        if scenario.strict and not is_continuous and algorithm != "maskable-ppo":
            raise SettingError(
                f"{algorithm} reads no masks, which --strict needs. Use --algorithm maskable-ppo."
            )
        return algorithm


def _anchored(settings: dict[str, Any]) -> dict[str, Any]:
    """With absolute paths, so that the training can resume from anywhere."""
    anchored = dict(settings)
    for name in ("trace", "scenario", "extra_cost", "vary", *TABLES):
        value = settings.get(name)
        is_a_name = name == "trace" and (is_generated(value) or dataset_of(value))
        if isinstance(value, str | Path) and not is_a_name:
            anchored[name] = str(Path(value).expanduser().absolute())
    return anchored


def parse(argv: list[str]) -> Train:
    return parse_flags(Train, "train", argv)
