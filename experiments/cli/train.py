"""``madvm train``."""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from madvm_env import MadVMEnv, SettingError
from madvm_env.episodes.extra_cost import file_of
from madvm_env.episodes.scenario import Scenario
from madvm_env.errors import check_count
from madvm_env.policies.agents.algorithms import check_algorithm, require_rl_extra
from madvm_env.policies.agents.archive import read_archive, read_card
from madvm_env.traces.named.catalog import dataset_of, is_generated
from madvm_env.traces.trace import full_digest
from madvm_env.views.catalog import rules_of, view_defaults

from ..reporting.files import new_folder
from ..reporting.ranking import as_rich_table, rank
from ..running.cells import explain
from ..running.naming import parse_policies
from ..running.options import parse_options
from ..running.policy_spec import PolicySpec
from ..running.setups import QUIET, Setup, heading
from ..training.plan import Plan
from ..training.split import Split, split, training_seed
from . import INTERRUPTED
from .terminal import parse_flags, progress_bars, say

DEFAULT_STEPS = {"move": 1_500_000, "steer": 300_000, "pick": 300_000}
_IMITATION_STEPS = 100_000
_FEW_MOVES = 20  # the move view is the default up to here; beyond, it learns slowly
_MOST_MOVES = 10_000  # beyond this a rollout takes gigabytes, and teaches nothing


@dataclass(frozen=True)
class Train:
    """Train a Stable-Baselines3 agent, which `madvm compare --policies FOLDER` then ranks."""

    view: Annotated[str | None, QUIET] = None
    """pick, steer or move. Default: move for up to 20 pairs of VM and host, else steer or, with
    --imitate, pick."""
    algorithm: str = "maskable-ppo"
    """maskable-ppo, ppo or dqn."""
    steps: Annotated[int | None, QUIET] = None
    """Actions to learn from, in all. Default: 1,500,000 in move, else 300,000."""
    seed: int = 0
    """The seed of the weights, the episodes and a synthetic trace."""
    num_envs: Annotated[int | None, QUIET] = None
    """Copies of the environment, stepped together. Default: 32 in pick, else 128."""
    imitate: Annotated[str | None, QUIET] = None
    """A policy to learn from first, named as for `madvm compare`. Not in the steer view."""
    imitation_steps: Annotated[int | None, QUIET] = None
    """Its actions to learn from, before the --steps. Default: 100,000."""
    options: Annotated[tuple[str, ...], QUIET] = ()
    """Arguments of the algorithm, as name=value: gamma=0.99."""
    out: Annotated[Path | None, QUIET] = None
    """The agent's folder, new or empty. Default: a new one in runs."""
    resume: Annotated[Path | None, QUIET] = None
    """Continue the training in this folder. You may also raise --steps."""
    setup: Setup = field(default_factory=Setup)

    def run(self) -> int:
        check_algorithm(self.algorithm)
        require_rl_extra()
        folder, plan, demand, model = self._reopen(self.resume) if self.resume else self._begin()
        plan.write(folder)
        return _train(folder, plan, demand, model)

    def _begin(self) -> tuple[Path, Plan, Split, Any]:
        # Imports PyTorch, so only after the check for the extra.
        from ..training.models import new_model

        if self.out and self.out.exists() and any(self.out.iterdir()):
            raise SettingError(f"{self.out} is not empty. Choose another --out, or --resume it.")
        keywords, teacher = self._keywords(), self._teacher()
        demand = split(keywords)
        trial = MadVMEnv(scenario=demand.validation)  # so that a faulty extra_cost leaves no folder
        trial.step(trial.reset(seed=0)[0]["placement"])
        view = self._view_for(demand.training)
        plan = Plan(
            view,
            self.algorithm,
            self._steps(DEFAULT_STEPS[view]),
            self.seed,
            self._copies(view),
            parse_options(self.options),
            keywords,
            full_digest(demand.whole),
            _cost_digest(demand),
            self.imitate,
            (self.imitation_steps or _IMITATION_STEPS) if teacher else 0,
        )
        model = new_model(plan, demand.training)
        if teacher:
            _imitate(model, plan, teacher, demand.training)
        folder = self.out or new_folder(Path("runs"), f"train-{view}-{demand.whole.name}")
        return folder, plan, demand, model

    def _reopen(self, folder: Path) -> tuple[Path, Plan, Split, Any]:
        from ..training.models import resumed_model

        if self != Train(resume=folder, steps=self.steps):
            raise SettingError("A resumed run keeps its settings. Give no flag but --steps.")
        plan = Plan.read(folder)
        plan, demand = replace(plan, steps=self._steps(plan.steps)), split(plan.keywords)
        if full_digest(demand.whole) != plan.trace_sha256:
            raise SettingError("The trace has changed since this run began. Start a new run.")
        if _cost_digest(demand) != plan.extra_cost_sha256:
            raise SettingError("The extra cost's file has changed. Start a new run.")
        content = read_archive(folder)
        model = resumed_model(plan, demand.training, content, read_card(content, str(folder)))
        if model.num_timesteps >= plan.steps:
            raise SettingError(
                f"This agent has trained for {model.num_timesteps:,} steps. Give more --steps."
            )
        return folder, plan, demand, model

    def _steps(self, default: int) -> int:
        return default if self.steps is None else check_count("--steps", self.steps)

    def _copies(self, view: str) -> int:
        if self.num_envs is None:
            return 32 if view == "pick" else 128
        if check_count("--num-envs", self.num_envs) % 2 and view == "pick":
            raise SettingError("In the pick view, copies train in pairs. Give an even --num-envs.")
        return self.num_envs

    def _teacher(self) -> PolicySpec | None:
        if self.imitation_steps is not None:
            check_count("--imitation-steps", self.imitation_steps)
            if self.imitate is None:
                raise SettingError("Name the policy to learn from, as in --imitate madvm-plus.")
        if self.imitate is not None and self.algorithm == "dqn":
            raise SettingError("dqn cannot imitate. Use --algorithm maskable-ppo or ppo.")
        return None if self.imitate is None else parse_policies([self.imitate])[0]

    def _keywords(self) -> dict[str, Any]:
        keywords = self.setup.keywords(training_seed(check_count("--seed", self.seed, 0)))
        if self.view is not None:
            keywords |= view_defaults(rules_of(self.view), None, keywords)
        source, given = keywords["trace"], self.setup.given()
        if task := given.get("task"):  # its trace has no name or path to be saved under
            keywords |= {"task": task, "trace": None, "slot_seconds": None}
        elif not (is_generated(source) or dataset_of(source)):
            keywords["trace"] = str(Path(source).expanduser().absolute())  # to resume from anywhere
        if keywords["extra_cost"] is not None:
            keywords["extra_cost"] = str(Path(str(keywords["extra_cost"])).expanduser().absolute())
        return keywords

    def _view_for(self, scenario: Scenario) -> str:
        moves = scenario.datacenter.n_vms * scenario.datacenter.n_hosts
        for_many = "pick" if self.imitate else "steer"
        view = rules_of(self.view or ("move" if moves <= _FEW_MOVES else for_many)).name
        if view == "steer" and self.imitate:
            raise SettingError(
                "In the steer view a packer chooses the moves, so no policy can be imitated there. "
                "Use --view pick."
            )
        if view == "move" and moves > _MOST_MOVES:
            raise SettingError(
                f"The move view has {moves:,} moves here, and training takes {_MOST_MOVES:,} at "
                "most. Use --view steer or --view pick, or lower --n-vms or --n-hosts."
            )
        if (scenario.strict or view == "pick") and self.algorithm != "maskable-ppo":
            raise SettingError(
                f"{self.algorithm} reads no masks, which the pick view and --strict need. "
                "Use --algorithm maskable-ppo."
            )
        return view


def parse(argv: list[str]) -> Train:
    return parse_flags(Train, "train", argv)


def _cost_digest(demand: Split) -> str | None:
    file = file_of(demand.training.extra_cost)
    return file.digest() if file else None


def _imitate(model: Any, plan: Plan, teacher: PolicySpec, scenario: Scenario) -> None:
    from ..training.imitation import imitate
    from ..training.loop import lean_torch

    with progress_bars() as progress, lean_torch():
        bar = progress.add_task(f"imitating {teacher.label}", total=plan.imitation_steps)
        try:
            imitate(model, plan, teacher, [scenario], lambda n: progress.update(bar, completed=n))
        except Exception as error:
            raise SettingError(f"Imitating {teacher.label} failed:\n{explain(error)}") from None


def _train(folder: Path, plan: Plan, demand: Split, model: Any) -> int:
    from ..training.loop import Training

    quoted = shlex.quote(str(folder))
    say(
        f"{plan.algorithm} in the {plan.view} view, {plan.steps:,} steps\n"
        f"{demand.description}\nCharts: tensorboard --logdir {quoted}"
    )
    with progress_bars() as progress:
        bar = progress.add_task("scoring the references", total=plan.steps)
        training = Training(folder, plan, demand, model)

        def show(steps: int) -> None:
            cost = training.curve.points[-1]["cost"]
            progress.update(bar, completed=steps, description=f"validation cost {cost:,.1f}")

        finished = training.run(show)
        show(training.steps)
    if not finished:
        say(f"Saved at step {training.steps:,}. Continue with: madvm train --resume {quoted}")
        return INTERRUPTED
    agent = {key: value for key, value in training.curve.points[-1].items() if key != "steps"}
    say(f"\n{heading(demand.validation)}")
    say(as_rich_table(rank([agent, *training.curve.references])))
    say(f"\nMeans per slot of the validation episode. Saved in {folder}")
    say("To rank it, add other demand and the settings that you trained with to:")
    say(f"  madvm compare --policies madvm {quoted}")
    return 0
