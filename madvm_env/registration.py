"""The Gymnasium ids. Entry points are strings, so that registering compiles and loads nothing."""

import gymnasium

PRESETS = {"MadVM-v0": None, "MadVM-Tiny-v0": "tiny", "MadVM-CloudSim-v0": "cloudsim"}
"""The ids whose action is a placement, each with its scenario in the ``presets`` folder."""


def register_environments() -> None:
    for env_id, scenario in PRESETS.items():
        gymnasium.register(
            env_id,
            entry_point="madvm_env.env:MadVMEnv",
            kwargs={"scenario": scenario} if scenario else {},
        )
