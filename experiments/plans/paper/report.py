"""Saving each experiment's findings, and the one HTML page that gathers them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...files import safe_name, write_csv
from ...reporting.marks import MARK, Marks
from ...reporting.page import Section, write_page
from ...reporting.style import save_figure
from ...reporting.tables import TextTable
from ...reporting.tensorboard_logs import LOGS, write_series
from .findings import FAILS, HOLDS, NEAR_ENOUGH, PARTLY, Claim, Findings
from .readings import better_reading

CLAIMS = "claims.csv"
_MOST_ROWS_SHOWN = 100


def save_findings(folder: Path, part: str, findings: Findings) -> None:
    for name, table in findings.tables.items():
        write_csv(table, folder / part / f"{name}.csv")
    save_figure(lambda: findings.figure, folder / part / part)
    for run, series in findings.logs.items():
        write_series(folder / LOGS / part / safe_name(run), series, part)


def claims_table(parts: dict[str, Findings]) -> pd.DataFrame:
    """The columns that end in ``_present`` are empty where the reading makes no difference."""
    return pd.DataFrame(
        {
            "part": part,
            "claim": claim.claim,
            **_cells(claim, ""),
            **_cells(claim.second, "_present"),
        }
        for part, findings in parts.items()
        for claim in findings.claims
    )


def summary(parts: dict[str, Findings]) -> str:
    claims = [c for each in parts.values() for c in each.claims if not c.claim.startswith("(Ours)")]
    if not claims:
        return ""
    holding, partly, failing = (sum(c.verdict == v for c in claims) for v in (HOLDS, PARTLY, FAILS))
    return (
        f"Of the paper's {len(claims)} claims here, {holding} hold, {partly} hold in part and "
        f"{failing} do not, with MadVM as its equations have it. {better_reading(claims)}"
    ).strip()


def _cells(claim: Claim | None, suffix: str) -> dict[str, str]:
    claim = claim or Claim("", "", "")
    cause = "" if claim.verdict == HOLDS else claim.cause
    cells = {"measured": claim.measured, "verdict": claim.verdict, "cause": cause}
    return {name + suffix: text for name, text in cells.items()}


def write_report(
    folder: Path,
    parts: dict[str, Findings],
    settings: dict[str, Any],
    marks: Marks,
    job_notes: Sequence[str],
) -> None:
    """Write ``claims.csv`` and ``report.html``, from findings that are saved in ``folder``."""
    claims = claims_table(parts)
    write_csv(claims, folder / CLAIMS)

    title = "MadVM reproduced"
    notes = []
    if settings["synthetic"]:
        title += " on synthetic traces"
        notes.append(
            "All demand here is synthetic. These numbers say nothing about the real traces."
        )
    if settings["quick"]:
        notes.append(
            "This is a quick run, with a tenth of the VMs for one day and λ scaled to match. "
            "Do not quote its numbers."
        )
    notes += [*job_notes, *marks.footnotes(marks.warnings)]

    sections = []
    for part, findings in parts.items():
        tables = [_as_text(f"{part}/{name}.csv", rows) for name, rows in findings.tables.items()]
        picture = folder / part / f"{part}.png"
        sections.append(Section(findings.title, findings.method, picture, folded_tables=tables))
    write_page(
        folder,
        title,
        notes,
        settings["versions"],
        sections,
        opening="claims.html",
        settings=settings,
        claims=claims.to_dict("records"),
        summary=summary(parts),
        near_enough=NEAR_ENOUGH,
        parts=parts,
    )


def _as_text(caption: str, table: pd.DataFrame) -> TextTable:
    if len(table) > _MOST_ROWS_SHOWN:
        caption += f" (the first {_MOST_ROWS_SHOWN} of {len(table)} rows)"
    table = table.head(_MOST_ROWS_SHOWN).reset_index(drop=True)
    cells = table.map(lambda value: f"{value:.6g}" if isinstance(value, float) else str(value))
    if "warnings" in table:
        cells.loc[table["warnings"] > 0, "policy"] += f" {MARK}"
    return TextTable(caption, cells)
