"""A hint for users who train directly on ``MadVM-v0``, where agents try to move nearly every VM."""

from ..common.warning_routes import warn

_PATIENCE = 12  # steps: more than the environment checkers take with their random actions


class RejectionHint:
    """Warns once, after several steps in which most moves were rejected."""

    def __init__(self) -> None:
        self._steps = 0
        self.is_given = False

    def note(self, rejected: int, made: int) -> None:
        self._steps += rejected > made
        if self._steps == _PATIENCE and not self.is_given:
            self.is_given = True
            warn(
                f"Most moves are being rejected: {rejected:,} of {rejected + made:,} in this step. "
                'An action is a host for every VM, so start from observation["placement"] and '
                "change at most max_migrations of them. An agent cannot learn that, so train it "
                "in a view, such as MadVM-Pick-v0, or on a rung of the ladder. To begin:\n"
                '    model = PPO("MlpPolicy", "MadVM-Steer100-v0").learn(50_000)',
                stacklevel=3,
            )
