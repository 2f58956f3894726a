"""The cohort's summary, as a table for spreadsheets and as a page."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from TR4DMRILib.cli.batch.case import Outcome
from TR4DMRILib.core.product import DISCLAIMER, NAME, VERSION
from TR4DMRILib.io.disk import whole_file
from TR4DMRILib.io.tables.writing import as_text

TABLE_FILE = "summary.csv"
PAGE_FILE = "summary.html"

_HEADINGS = {
    "case": "Case",
    "status": "Status",
    "method": "Method",
    "verdict": "Worst verdict",
    "frames": "Frames",
    "pass": "Pass",
    "review": "Review",
    "fail": "Fail",
    "warnings": "Warnings",
    "tissue_motion_mm": "Tissue motion (mm)",
    "target": "Target",
    "range_lr_mm": "Range LR (mm)",
    "range_ap_mm": "Range AP (mm)",
    "range_si_mm": "Range SI (mm)",
    "amplitude_mm": "Mean amplitude (mm)",
    "period_s": "Mean period (s)",
    "gtv_ml": "GTV (ml)",
    "itv_ml": "ITV (ml)",
    "target_warnings": "Target warnings",
    "seconds": "Time (s)",
    "target_verdict": "Target verdict",
    "visibility": "Target in the images",
    "uncertainty_mm": "Greatest uncertainty (mm)",
    "label": "Label",
    "organs": "Organs",
    "nearest_organ": "Nearest organ",
    "nearest_organ_mm": "Its distance (mm)",
    "ptv_itv_ml": "PTV, ITV (ml)",
    "ptv_mid_position_ml": "PTV, mid-position (ml)",
    "ptv_gating_ml": "PTV, gating (ml)",
    "gating": "Its gate",
    "gating_duty_percent": "Its duty cycle (%)",
    "ptv_breath_hold_ml": "PTV, breath-hold (ml)",
    "ptv_tracking_ml": "PTV, tracking (ml)",
    "d95_planned_gy": "D95 planned (Gy)",
    "d95_accumulated_gy": "D95 accumulated (Gy)",
    "dose_warnings": "Dose warnings",
    "baseline_shift_mm": "Baseline shift (mm)",
    "inside_itv_percent": "Inside first ITV (%)",
    "inside_ptv_percent": "Inside first PTV (%)",
    "comparison": "Comparison",
}
_RELEASED = list(_HEADINGS).index("target_verdict")  # these columns, and the two after them, keep their places
_COLUMNS = [*list(_HEADINGS)[:_RELEASED], "report", "message", *list(_HEADINGS)[_RELEASED:]]
_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; margin: 2em; color: #1b1f24; background: #fff }
table { border-collapse: collapse }
th, td { padding: .35em .6em; border-bottom: 1px solid #d5d9de; text-align: left }
th { position: sticky; top: 0; background: #eef1f4; vertical-align: bottom }
.number { text-align: right; font-variant-numeric: tabular-nums }
.pass { background: #dcf2e0 } .review { background: #fff0c2 } .fail, .failed { background: #fbdad7 }
footer { margin-top: 1.5em; color: #555 }
"""


def write_summary(out: Path, outcomes: Mapping[str, Outcome]) -> None:
    """One row for each case, or for each of its targets, in the cohort's order."""
    rows: list[dict[str, Any]] = []
    for name, outcome in outcomes.items():
        has_report = outcome.figures and (out / name / "report.html").is_file()
        report = f"{name}/report.html" if has_report else ""
        shared = {"case": name, "status": outcome.status, "report": report, "message": outcome.reason}
        rows += [{**shared, **figures} for figures in outcome.figures or ({},)]
    # Excel reads UTF-8 only after a byte-order mark.
    with whole_file(out / TABLE_FILE) as partial, partial.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        writer.writerows({key: as_text(value) for key, value in row.items()} for row in rows)
    with whole_file(out / PAGE_FILE) as partial:
        partial.write_text(_page(rows, outcomes), encoding="utf-8")


def tally(outcomes: Mapping[str, Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes.values())
    return f"{len(outcomes)} case(s): " + ", ".join(f"{count} {status}" for status, count in counts.items())


def _page(rows: list[dict[str, Any]], outcomes: Mapping[str, Outcome]) -> str:
    columns = [key for key in _HEADINGS if any(row.get(key) is not None for row in rows)]
    numeric = {key for key in columns if any(isinstance(row.get(key), int | float) for row in rows)}
    head = "".join(f'<th class="{"number" * (key in numeric)}">{_HEADINGS[key]}</th>' for key in columns)
    body = "\n".join(f"<tr>{''.join(_cell(row, key) for key in columns)}</tr>" for row in rows)
    faults = "\n".join(
        f"<li><b>{escape(name)}</b>: {escape(one.reason)}</li>" for name, one in outcomes.items() if one.reason
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><title>{NAME} cohort</title><style>{_STYLE}</style></head>
<body>
<h1>{NAME} cohort</h1>
<p>{tally(outcomes)}. A case's name opens its report. The figures are also in
<a href="{TABLE_FILE}">{TABLE_FILE}</a>.</p>
<table><thead><tr>{head}</tr></thead><tbody>
{body}
</tbody></table>
{f"<h2>Why cases failed</h2><ul>{faults}</ul>" if faults else ""}
<footer>{NAME} {VERSION}. {DISCLAIMER}</footer>
</body>
</html>
"""


def _cell(row: dict[str, Any], key: str) -> str:
    value = row.get(key)
    if isinstance(value, int | float):
        return (
            f'<td class="number">{value:.1f}</td>' if isinstance(value, float) else f'<td class="number">{value}</td>'
        )
    text = escape(value or "")
    if key == "case" and row["report"]:
        text = f'<a href="{quote(row["report"])}">{text}</a>'
    if key == "comparison" and value:
        text = f'<a href="{quote(value)}">{escape(value.partition("/")[0])}</a>'
    return f'<td class="{text}">{text}</td>' if key in ("status", "verdict") else f"<td>{text}</td>"
