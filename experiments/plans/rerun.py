"""Comparing a folder with the one that its rerun wrote."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from ..engine.keys import versions
from ..engine.record import JobRecord
from .folders import versions_in
from .table_check import TableCheck, check_cells, check_csv, check_printed, csv_names

_EPISODE_TABLES = ("episodes.csv", "results.csv")


@dataclass(frozen=True)
class Verdict:
    """What a rerun found.

    Attributes:
        checks: One for each table that was compared. The table of episodes comes first.
        remarks: Whatever else differs, or could not be compared.
        has_other_data: Whether a data file is missing or differs.
    """

    checks: list[TableCheck]
    remarks: list[str]
    has_other_data: bool

    @property
    def matches(self) -> bool:
        has_rows = any(check.rows for check in self.checks)
        return has_rows and not any(check.differences for check in self.checks)

    @property
    def n_episodes(self) -> int:
        return sum(check.rows for check in self.checks if check.name in _EPISODE_TABLES)


def compare_folders(old: Path, new: Path, not_kept: Sequence[str]) -> Verdict:
    """``not_kept`` are the policies that could not be run again."""
    then = versions_in(old)
    record = JobRecord.read(old)
    data_problems = _data_problems(record, JobRecord.read(new), not_kept)
    remarks = [_versions_text(then), *data_problems]

    checks = []
    for name in csv_names(old):
        if name in _EPISODE_TABLES or (new / name).exists():
            checks.append(check_csv(name, old, new, not_kept))
        else:
            remarks.append(f"{name} is not checked, as the rerun wrote no such table.")
    checks.sort(key=lambda check: check.name not in _EPISODE_TABLES)
    if not_kept:
        remarks.append(f"Not checked, as they were objects from Python: {', '.join(not_kept)}")
    elif record.finished:
        checks.append(check_cells(old, new))
    if not_kept or then.get("source") != versions()["source"]:
        remarks.append("Only the CSV tables are compared, as the printed ones are laid out anew.")
    else:
        checks += check_printed(old, new)
    return Verdict(checks, remarks, bool(data_problems))


def _versions_text(then: dict[str, str]) -> str:
    now = versions()
    changed = []
    for name, version in then.items():
        if version != now.get(name):
            changed.append(f"{name} {version} then, {now.get(name)} now")
    return f"Versions that differ: {'; '.join(changed)}." if changed else "No version differs."


def _data_problems(old: JobRecord, new: JobRecord, not_kept: Sequence[str]) -> list[str]:
    """Files are known by their content, as the rerun may have found them in another place."""
    problems = []
    for policy, digests in old.data_files.items():
        if policy in not_kept:
            continue
        read_now = new.data_files.get(policy, {})
        names_now = {_base_name(name) for name in read_now}
        for name, digest in digests.items():
            if digest in read_now.values():
                continue
            if _base_name(name) in names_now:
                problems.append(f"The data file {name} differs from the one that {policy} read.")
            else:
                problems.append(
                    f"The data file {name}, which {policy} read, is missing. Its SHA-256 was "
                    f"{digest}. Put it where the policy looks for it."
                )
    return problems


def _base_name(name: str) -> str:
    return PureWindowsPath(name).name  # which knows both kinds of slash
