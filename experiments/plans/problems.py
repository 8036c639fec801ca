"""Telling a Python caller what went wrong in a job."""

from madvm_env import SettingError
from madvm_env.common.warning_routes import warn

from ..engine.job import Job


def pass_on_problems(job: Job) -> None:
    """Turn the cells' warnings and failures into Python warnings. Raise if all failed."""
    failures = []
    for cell, outcome in job.first_failures():
        failures.append(f"{cell.policy.label} failed:\n{outcome.error}")
    if len(job.failures) == len(job.record.cells):
        raise SettingError("\n".join(failures))
    warnings = [text for texts in job.record.warnings.values() for text in texts]
    for text in dict.fromkeys([*warnings, *failures]):
        warn(text, stacklevel=3)
