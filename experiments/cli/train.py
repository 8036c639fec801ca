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
from madvm_env.policies.agents.algorithms import HOST_VALUE, check_algorithm, require_rl_extra
from madvm_env.presets import TABLES
from madvm_env.traces.named.catalog import dataset_of, is_generated
from madvm_env.traces.trace import full_digest
from madvm_env.views.catalog import rules_of, view_defaults

from ..engine.folder import dated_folder, locked
from ..inputs.labels import parse_policies
from ..inputs.options import parse_options
from ..inputs.policy_spec import PolicySpec
from ..inputs.settings import QUIET, Setup
from ..plans.grid_file import parse_vary
from ..reporting.headings import heading
from ..reporting.marks import LEGEND, Marks
from ..reporting.ranking import Group, rank
from ..training.learner import vary_digest
from ..training.plan import Plan
from ..training.split import split, training_seed
from . import INTERRUPTED
from .jobs import show_warnings
from .terminal import parse_flags, progress_bars, quoted, say

if TYPE_CHECKING:  # it imports PyTorch, which has to wait for the check for the extra
    from ..training.loop import Training

DEFAULT_STEPS = {"move": 1_500_000, "steer": 300_000, "pick": 300_000, None: 30_000}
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

    view: Annotated[str | None, QUIET] = None
    """pick, steer or move. Default: move for up to 20 pairs of VM and host, else steer or, with
    --imitate, pick."""
    algorithm: str = "maskable-ppo"
    """maskable-ppo, ppo or dqn; or host-value, the method of pick-agent, which needs no view."""
    steps: Annotated[int | None, QUIET] = None
    """Actions to learn from, in all. Default: 1,500,000 in move, else 300,000. For host-value,
    slots: 30,000."""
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
    vary: Annotated[tyro.conf.UseAppendAction[tuple[tuple[str, ...], ...]], QUIET] = ()
    """Settings to draw for each episode: unserved_price=250,2500 start_fill=0.3,1. Or
    file.py:function, which takes a random generator and returns settings."""
    out: Annotated[Path | None, QUIET] = None
    """The agent's folder, new or empty. Default: a new one in runs."""
    resume: Annotated[Path | None, QUIET] = None
    """Continue the training in this folder. You may also raise --steps."""
    setup: Setup = field(default_factory=Setup)

    def run(self) -> int:
        check_algorithm(self.algorithm)
        require_rl_extra()
        with self._reopen(self.resume) if self.resume else self._begin() as training:
            return 0 if train_and_show(training) else INTERRUPTED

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
            algorithm=self.algorithm,
            steps=self._steps() or DEFAULT_STEPS[view],
            seed=self.seed,
            num_envs=self._copies(view),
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
        )
        if view == "pick" and demand.training.extra_cost is not None:
            warn(_BLIND_TO_EXTRA_COST)
        if self.out:
            held_folder = locked(self.out.expanduser())
        else:
            held_folder = dated_folder(
                Path("runs"), f"train-{view or HOST_VALUE}-{demand.whole.name}"
            )
        return new_training(held_folder, plan, demand, teacher)

    def _reopen(self, folder: Path) -> AbstractContextManager["Training"]:
        from ..training.job import resumed_training

        if self != Train(resume=folder, steps=self.steps):
            raise SettingError("A resumed run keeps its settings. Give no flag but --steps.")
        return resumed_training(folder.expanduser(), self._steps())

    def _steps(self) -> int | None:
        return None if self.steps is None else check_count("--steps", self.steps)

    def _copies(self, view: str | None) -> int:
        if self.num_envs is not None:
            return check_count("--num-envs", self.num_envs)
        return {None: 1, "pick": 32}.get(view, 128)

    def _check_flags_of_views(self) -> None:
        flags = {"--view": self.view, "--num-envs": self.num_envs, "--imitate": self.imitate}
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
        if self.imitate is not None and self.algorithm == "dqn":
            raise SettingError("dqn cannot imitate. Use --algorithm maskable-ppo or ppo.")
        return None if self.imitate is None else parse_policies([self.imitate])[0]

    def _keywords(self) -> dict[str, Any]:
        keywords = self.setup.keywords(training_seed(check_count("--seed", self.seed, 0)))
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


def train_and_show(training: "Training") -> bool:
    """Return whether it reached its last step."""
    plan = training.plan
    folder = quoted(training.folder)
    where = f" in the {plan.view} view" if plan.view else ""
    say(
        f"{plan.algorithm}{where}, {plan.steps:,} steps\n"
        f"{training.demand.description}\nCharts: tensorboard --logdir {folder}"
    )
    try:
        has_finished = _imitate(training) and _learn(training)
    except KeyboardInterrupt:  # the last checkpoint stands
        say(f"Continue with: madvm train --resume {folder}")
        raise
    marks = Marks(training.record.warnings)
    show_warnings(marks)
    if not has_finished:
        say(f"Saved at step {training.steps:,}. Continue with: madvm train --resume {folder}")
        return False

    agent = {key: value for key, value in training.curve.points[-1].items() if key != "steps"}
    ranking = rank([agent, *training.curve.references])
    group = Group(heading(training.demand.validation), ranking, marks)
    say(f"\n{group.title}")
    say(group.as_rich())
    if group.is_marked():
        say(LEGEND)
    say(f"\nMeans per slot of the validation episode. Saved in {training.folder}")
    say("To rank it, add other demand and the settings that you trained with to:")
    say(f"  madvm compare --policies madvm {folder}")
    return True


def _imitate(training: "Training") -> bool:
    if training.teacher is None:
        return True
    with progress_bars() as progress:
        total = training.plan.imitation_steps
        bar = progress.add_task(f"imitating {training.teacher.label}", total=total)
        return training.imitate(lambda steps: progress.update(bar, completed=steps))


def _learn(training: "Training") -> bool:
    with progress_bars() as progress:
        bar = progress.add_task("scoring the references", total=training.plan.steps)

        def show(steps: int) -> None:
            cost = training.curve.points[-1]["cost"]
            progress.update(bar, completed=steps, description=f"validation cost {cost:,.1f}")

        has_finished = training.run(show)
        show(training.steps)
    return has_finished
