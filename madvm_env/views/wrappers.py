"""The views as wrappers of one environment."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from madvm_env.traces.leaks import warn_if_leaky

from ..arrays import Bools, Observation
from ..envs.single import MadVMEnv, as_shown, blank_info, history_in
from ..envs.true_figures import TrueFigures
from ..episodes.simulation import ONLY_COPY
from ..errors import SettingError
from ..model.state import State
from .catalog import rules_of, view_scenario
from .pick import tables
from .reward import Reward


class View(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Plays a view's rules on an environment whose action is a placement."""

    _view: ClassVar[str]

    def __init__(self, env: gymnasium.Env[Observation, Any]) -> None:
        core = getattr(env, "unwrapped", None)
        if not isinstance(core, MadVMEnv) or (
            (env.action_space, env.observation_space) != (core.action_space, core.observation_space)
        ):
            raise SettingError(
                f"{type(self).__name__} needs one environment whose action is a placement, such as "
                "MadVM-v0. Apply it before any wrapper that changes observations or actions."
            )
        warn_if_leaky(core.scenario.trace)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.rules = rules_of(self._view)(core.datacenter, 1)
        self._reward, self._strict = Reward(core.datacenter, 1), core.scenario.strict
        self._simulation, self._figures = core.simulation, TrueFigures(core, "a view")
        self._between_slots = blank_info(core) | {"floor": 0.0}
        self._core = core
        self._running = np.zeros(1, np.bool_)
        core.snapshot_arrays += [*self.rules.arrays(), self._reward.potentials, self._running]
        self.observation_space = self.rules.observation_space
        self.action_space = self.rules.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.rules.start(0, history_in(info, self._core))
        self._running[0] = True
        self._see(observation)
        self._reward.start(ONLY_COPY, self.rules.potentials)
        if self._core.uniform_info:
            info = info | self._between_slots | self._own_info(0.0, False, False)
        return self.rules.observe(0), as_shown(info | self._mask(), self._core)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running[0]:
            raise gymnasium.error.ResetNeeded("No episode is running: call reset() before step().")
        (decided,), (masked,) = self.rules.choose(ONLY_COPY, action, self._strict)
        reward, terminated, truncated, info = (
            self._play_slot() if decided else (0.0, False, False, self._between_slots)
        )
        self._running[0] = not (terminated or truncated)
        credit = self._reward.credit(self.rules.potentials, ~self._running).item()
        info = as_shown(info | self._own_info(credit, bool(decided), bool(masked)), self._core)
        return self.rules.observe(0), reward + credit, terminated, truncated, info

    def action_masks(self) -> Bools:
        """``[actions]``: which actions are allowed now. Action 0 always is."""
        return np.array(self.rules.masks[0])

    def _play_slot(self) -> tuple[float, bool, bool, dict[str, Any]]:
        placement = self.rules.actions(ONLY_COPY)[0].copy()
        observation, reported, terminated, truncated, info = self.env.step(placement)
        true = self._figures.after_step(reported, info)
        cost = np.array([true["cost"]])
        (reward,), (floor,) = self._reward.of(ONLY_COPY, cost, self._simulation.state)
        self._see(observation)
        return float(reward), terminated, truncated, info | true | {"floor": float(floor)}

    def _see(self, observation: Observation) -> None:
        model = self._simulation.model
        state = State.observed(observation, self._simulation.state.vms[0], model)
        self.rules.see(ONLY_COPY, state.expected() if model.dynamics else state)

    def _own_info(self, credit: float, decided: bool, masked: bool) -> dict[str, Any]:
        return {"credit": credit, "slot_ended": decided, "action_masked": masked} | self._mask()

    def _mask(self) -> dict[str, Any]:
        return {"action_mask": self.rules.masks[0].astype(np.int8)}


class MoveView(View):
    """One move or none at a time: ``MadVM-Move-v0``. It suits small data centres.

    ## Action
    0 ends the slot. ``1 + vm * n_hosts + host`` moves a VM, and ends the slot if that reaches the
    cap. Masked: a VM's own host, a host without the memory, and a VM that has moved in this slot.
    So are empty seats. An arriving VM stands on its provisional host, and can be moved like any.

    ## Observation
    With the slot's moves so far made, in this order: ``[vms, hosts]``, 1 where the VM is;
    ``[vms, hosts]``, there its demand as a share of the host; ``[vms]``, that share from -1 to 1;
    ``[hosts, 3]``, awake (1 or -1), load over capacity less 1, and the share of memory in use;
    and the share of the cap that is left.

    ## Reward
    At the end of a slot, its floor less its cost, scaled; before that, zero.

    Args:
        env: One environment whose action is a placement, such as ``MadVM-v0``.
    """

    _view = "move"


class SteerView(View):
    """Steers the number of open hosts over a packer: ``MadVM-Steer-v0``. It suits any size.

    ## Action
    One a slot: 0 holds the number, 1 closes a step of hosts, 2 opens one, and 3 rests. A step is
    one host in fifty, and at least one. Unless it rests, the packer then spends the cap on emptying
    closed hosts and evening out open ones. Closing is masked while a closed host still has VMs,
    and where too little memory would be left. The packer puts arrivals on open hosts.

    ## Observation
    Four contrasts, zero where the two are equal: forecast demand against the open capacity less
    half a step, and plus half a step; present against forecast demand; the fullest open host
    against the mean. Last, whether a closed host still has VMs.

    ## Reward
    The slot's floor less its cost, scaled.

    Args:
        env: One environment whose action is a placement, such as ``MadVM-v0``.
    """

    _view = "steer"


class PickView(View):
    """Picks a VM and then its host: ``MadVM-Pick-v0``. It suits any size.

    ## Action
    0 ends the slot. ``1 + vm`` takes a VM in hand, and ``1 + n_vms + host`` then puts it on a
    host. Masked: all VMs once the cap is reached, a VM that has moved in this slot or has no time
    for its copy, a VM's own host, and a host without the memory or without a row.

    A slot begins with each arrival in hand in turn, the largest first. Placing it is no move. If
    the slot is ended early, a VM in hand stays, and arrivals get their provisional hosts.

    ## Observation
    With the slot's moves so far made. ``"vms"``, ``[vms, VM_COLUMNS]``; ``"hosts"``,
    ``[hosts, HOST_COLUMNS]``; ``"placement"``, ``[vms]``, each VM's host or -1; ``"held"``, the
    row of the VM in hand; and ``"fleet"``, ``[FLEET_COLUMNS]``. Empty seats have rows of zeros. So
    have all sleeping hosts but the first of each type.

    ## Reward
    At the end of a slot, its floor less its cost, scaled. Each step adds ``info["credit"]``, a
    guess of what it saves. An episode's credits add up to zero.

    Args:
        env: One environment whose action is a placement, such as ``MadVM-v0``.
    """

    _view = "pick"
    VM_COLUMNS, HOST_COLUMNS = tables.VM_COLUMNS, tables.HOST_COLUMNS
    FLEET_COLUMNS = tables.FLEET_COLUMNS


WRAPPERS: dict[str, type[View]] = {"move": MoveView, "steer": SteerView, "pick": PickView}


def make_view(
    view: str, render_mode: str | None = None, uniform_info: bool = False, **keywords: Any
) -> View:
    """The entry point of the views' ids."""
    rules = rules_of(view)
    scenario = view_scenario(rules, **keywords)
    env = MadVMEnv(render_mode=render_mode, uniform_info=uniform_info, scenario=scenario)
    return WRAPPERS[rules.name](env)


vars(make_view)["metadata"] = MadVMEnv.metadata  # gym.make looks here for modes that it can add
