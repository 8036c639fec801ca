"""Training with checkpoints: it stops cleanly at Ctrl-C, and goes on from where it stopped."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import configure

from madvm_env import SettingError
from madvm_env.policies import Agent
from madvm_env.policies.agents.experience import experience_of

from ..reporting.tensorboard_logs import forget_from
from .curve import Curve
from .plan import Plan
from .split import Split

POINTS = 10  # on the learning curve, after the first
CHECKPOINT_SECONDS = 30


class Training:
    """One training run, from the model's present step to the plan's last step."""

    def __init__(self, folder: Path, plan: Plan, split: Split, model: Any) -> None:
        self._folder, self._plan, self._model = folder, plan, model
        self._agent = Agent(model, plan.view, normalize=False)
        self._agent.trained_on = experience_of(split.training, split.whole)
        self._checkpoint()
        if plan.imitate and not self.steps:
            self._agent.save(folder / "imitation.zip")
        self.curve = Curve(folder, split.validation, plan.view, range(self.steps, plan.steps))

    @property
    def steps(self) -> int:
        return int(self._model.num_timesteps)

    def run(self, on_step: Callable[[int], object]) -> bool:
        """Train, and return whether the plan's last step was reached."""
        forget_from(logs := self._folder / "tensorboard/agent", self.steps)  # logged, but not saved
        self._model.set_logger(configure(str(logs), ["tensorboard"]))
        with lean_torch(), _stop_requests() as stop:

            def after_step(*_: object) -> bool:
                on_step(self.steps)
                self._keep_up()
                return not stop.is_set()

            try:
                self._validate()
                left = self._plan.steps - self.steps
                self._model.learn(left, after_step, reset_num_timesteps=False)
                self._checkpoint()
                self._validate()
            except RuntimeError:  # what PyTorch raises if the weights have become NaN
                self._refuse_divergence()
                raise
            finally:
                self._model.logger.close()
        self.curve.plot()
        return self.steps >= self._plan.steps

    def _keep_up(self) -> None:
        point_is_due = (
            self._point(self.curve.points[-1]["steps"]) < self._point(self.steps) < POINTS
        )
        if point_is_due or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS:
            self._checkpoint()
        if point_is_due:
            self._validate()

    def _point(self, steps: int) -> int:
        return steps * POINTS // self._plan.steps

    def _checkpoint(self) -> None:
        self._refuse_divergence()
        self._agent.save(self._folder)
        self._saved_at = time.monotonic()

    def _refuse_divergence(self) -> None:
        if not all(each.isfinite().all() for each in self._model.policy.parameters()):
            raise SettingError(
                f"Training diverged by step {self.steps:,}; the last good checkpoint is kept. "
                "Start again with other --options, such as a lower learning_rate."
            )

    def _validate(self) -> None:
        for tag, value in self.curve.add(self.steps, self._agent).items():
            self._model.logger.record(tag, value)
        self._model.logger.dump(self.steps)


@contextmanager
def lean_torch() -> Iterator[None]:
    """With networks this small, more threads and checks of arguments only cost time."""
    set_checks = torch.distributions.Distribution.set_default_validate_args
    threads, checks = torch.get_num_threads(), _torch_checks_arguments()
    torch.set_num_threads(1)
    set_checks(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        set_checks(checks)


def _torch_checks_arguments() -> bool:
    """PyTorch has a public way to set this, but none to ask."""
    try:
        torch.distributions.Bernoulli(2.0)
    except ValueError:
        return True
    return False


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    """Note Ctrl-C or a scheduler's SIGTERM, so that no update of the weights is cut in half."""
    stop = threading.Event()

    def note(*_: object) -> None:
        if stop.is_set():  # asked twice: leave at once, with the last checkpoint
            raise KeyboardInterrupt
        stop.set()

    on_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main_thread else ()
    handlers = {number: signal.signal(number, note) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
