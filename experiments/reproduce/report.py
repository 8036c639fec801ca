"""Saving each experiment's findings, and the one HTML page that gathers them."""

import base64
from pathlib import Path
from typing import Any

import pandas as pd

from ..reporting.files import safe_name, write_csv, write_text
from ..reporting.page import render
from ..reporting.style import save_figures
from ..reporting.tensorboard_logs import write_series
from .findings import FAILS, HOLDS, NEAR_ENOUGH, PARTLY, Claim, Findings
from .readings import better_reading

_MOST_ROWS_SHOWN = 100


def save_findings(folder: Path, part: str, findings: Findings) -> None:
    for name, table in findings.tables.items():
        write_csv(table, folder / part / f"{name}.csv")
    save_figures(findings.figure, folder / part / part)
    for run, series in findings.logs.items():
        write_series(folder / "tensorboard" / part / safe_name(run), series, part)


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


def write_report(folder: Path, parts: dict[str, Findings], settings: dict[str, Any]) -> None:
    """Write ``claims.csv`` and ``report.html``, from findings that are saved in ``folder``."""
    claims = claims_table(parts)
    write_csv(claims, folder / "claims.csv")
    page = render(
        Path(__file__).with_name("report.html"),
        settings=settings,
        claims=claims.to_dict("records"),
        summary=summary(parts),
        near_enough=NEAR_ENOUGH,
        parts=parts,
        images={
            p: base64.b64encode((folder / p / f"{p}.png").read_bytes()).decode() for p in parts
        },
        as_html=lambda table: table.head(_MOST_ROWS_SHOWN).to_html(
            index=False, border=0, float_format="{:.6g}".format
        ),
        most_rows=_MOST_ROWS_SHOWN,
    )
    write_text(folder / "report.html", page)
