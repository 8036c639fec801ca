"""Running a training from the command line: its progress, and its results."""

from typing import TYPE_CHECKING

from madvm_env.tasks.rungs import rung_of

from ..ladder.figures import reference_curves
from ..ladder.standings import title_of
from ..reporting.headings import heading
from ..reporting.marks import LEGEND, Marks
from ..reporting.ranking import Group, rank
from ..training.curve import Curve
from .jobs import show_warnings
from .terminal import progress_bars, quoted, say

if TYPE_CHECKING:  # it imports PyTorch, which has to wait for the check for the extra
    from ..training.loop import Training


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
    if isinstance(training.curve, Curve):
        _show_ranking(training, training.curve, marks)
    else:
        _show_ladder_score(training)
    return True


def _show_ladder_score(training: "Training") -> None:
    assert training.plan.rung is not None
    rung = rung_of(training.plan.rung)
    say(f"\nLadder scores on the tuning episodes of {title_of(rung)}:")
    say(f"{training.curve.points[-1]['ladder_score']:z7.2f}  this agent")
    for curve in reference_curves(rung):
        say(f"{curve.scores['score'].iloc[-1]:z7.2f}  {curve.label}")
    say(f"\nSaved in {training.folder}. To rank it on the test episodes:")
    say(f"  madvm suite --division ladder --policies {quoted(training.folder)}")


def _show_ranking(training: "Training", curve: Curve, marks: Marks) -> None:
    agent = {key: value for key, value in curve.points[-1].items() if key != "steps"}
    ranking = rank([agent, *curve.references])
    group = Group(heading(training.demand.validation), ranking, marks)
    say(f"\n{group.title}")
    say(group.as_rich())
    if group.is_marked():
        say(LEGEND)
    say(f"\nMeans per slot of the validation episode. Saved in {training.folder}")
    say("To rank it, add other demand and the settings that you trained with to:")
    say(f"  madvm compare --policies madvm {quoted(training.folder)}")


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
