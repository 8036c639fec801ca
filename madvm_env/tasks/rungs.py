"""The rungs of the ladder, the easiest first. Registering their ids must load nothing else."""

from dataclasses import dataclass

from ..errors import SettingError, check_names


@dataclass(frozen=True)
class Rung:
    """A frozen task for reinforcement learning.

    Attributes:
        id: Its Gymnasium id.
        task: Its name in ``ladder-v1.toml``.
        view: The name of the view that the agent acts in.
        budget: The most steps that an agent may learn from.
        best: The policy whose frozen cost has the ladder score 1.
        reward_threshold: The return at a ladder score of 0.9, as a mean over the training episodes
            with the seeds 0 to 99.
    """

    id: str
    task: str
    view: str
    budget: int
    best: str
    reward_threshold: float

    @property
    def name(self) -> str:
        """Its id, as short as tables need it."""
        return self.id.removeprefix("MadVM-").removesuffix("-v0")


_RUNGS = (
    Rung("MadVM-Steer100-v0", "steer100", "steer", 50_000, "madvm-plus", -38.1),
    Rung(
        "MadVM-Steer100Continuous-v0", "steer100", "steer-continuous", 50_000, "madvm-plus", -38.1
    ),
    Rung("MadVM-Move4-v0", "move4", "move", 300_000, "exact", -69.1),
    Rung("MadVM-Tide8-v0", "tide8", "move", 300_000, "tide-optimum", -74.2),
    Rung("MadVM-Tide12-v0", "tide12", "move", 300_000, "tide-optimum", -113.5),
    Rung("MadVM-Tide24-v0", "tide24", "move", 1_000_000, "tide-optimum", -244.2),
    Rung("MadVM-PlanetLab100-v0", "planetlab100", "pick", 1_000_000, "madvm-plus", -52.7),
    Rung("MadVM-Cloud100-v0", "cloud100", "pick", 1_000_000, "madvm-plus", -208.0),
)
RUNGS = {rung.id: rung for rung in _RUNGS}


def rungs_for(view: str | None, rung: str | None) -> list[str]:
    """The ids on which an agent's score is comparable: its own rung's, or those of its view."""
    if rung is not None:
        return [rung]
    return [each.id for each in _RUNGS if view in (None, each.view)]


def rung_of(env_id: str) -> Rung:
    for rung in _RUNGS:
        if env_id in (rung.task, rung.name):
            raise SettingError(f"Give the rung's whole id, {rung.id}, in place of {env_id}.")
    check_names("rung", [env_id], RUNGS)
    return RUNGS[env_id]
