"""Compares the cases that share a name in the column ``compare``, once they have run."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from TR4DMRILib.cli.batch.case import Case, Figures, Outcome, comparison_folder
from TR4DMRILib.cli.commands import compare as command
from TR4DMRILib.cli.options import settings_given
from TR4DMRILib.core.errors import TR4DMRIError
from TR4DMRILib.core.progress import Progress
from TR4DMRILib.io.result.label import read_label
from TR4DMRILib.methods.decisions.compare import compare
from TR4DMRILib.methods.decisions.settings import CompareSettings

_WHOLE = ("done", "unchanged")


def compared(
    cases: Sequence[Case], outcomes: dict[str, Outcome], out: Path, progress: Progress
) -> Iterator[tuple[str, Outcome]]:
    """New outcomes for the cases of each group: with the comparison's figures, or with why there is none."""
    for group in dict.fromkeys(case.group for case in cases if case.group):
        first, *others = (case for case in cases if case.group == group)
        names = [case.name for case in (first, *others) if outcomes[case.name].status in _WHOLE]
        if first.name not in names or len(names) < 2:
            reason = "It was not compared: that takes the results of its group's first case and one other."
            yield from ((name, replace(outcomes[name], message=reason, reason=reason)) for name in names)
            continue
        labels = [read_label(out / name) or name for name in names]
        labels = labels if len(set(labels)) == len(labels) else [name[:80] for name in names]
        folder = comparison_folder(group)
        try:
            results = [out / name for name in names]
            found = compare(
                results, out=out / folder, label=labels, overwrite=True, progress=progress, **_settings(first)
            )
        except TR4DMRIError as error:
            culprit = Path(error.subject).name if Path(error.subject).name in names else first.name
            reason = f"The comparison {group} failed: {error.cause}. {error.remedy}."
            yield culprit, replace(outcomes[culprit], status="failed", message=reason, reason=reason)
            continue
        for name, label in zip(names, labels, strict=True):
            rows = {row["target"].casefold(): row for row in found.rows if row["result"] == label}
            own = outcomes[name].figures
            matched = [rows.get(str(each.get("target")).casefold()) for each in own]
            matched = list(rows.values()) if len(own) == len(rows) == 1 else matched
            figures = tuple(each | _figures(row, folder) for each, row in zip(own, matched, strict=True))
            yield name, replace(outcomes[name], figures=figures)


def _settings(case: Case) -> dict[str, object]:
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return settings_given(parser.parse_args(["result", "--out=out", *case.compare_flags]), CompareSettings)


def _figures(row: dict[str, float] | None, folder: str) -> Figures:
    if row is None:
        return {}
    shares = {f"{key}_percent": round(100 * row[key], 1) for key in ("inside_itv", "inside_ptv")}
    return {"baseline_shift_mm": round(row["shift_mm"], 2), **shares, "comparison": f"{folder}/report.html"}
