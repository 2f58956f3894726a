"""Verdicts, figures and reasons, in brief and in full."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable, Sequence

import qt

from TR4DMRILib.panel.widgets import say
from TR4DMRILib.report.chart import VERDICT_COLOURS
from TR4DMRILib.scene.translation import _

VERDICT_WORDS = {"pass": _("Pass"), "review": _("Review"), "fail": _("Fail")}
_TINTS = {"pass": "#dcefe2", "review": "#fbebc9", "fail": "#f7d9d9"}


def show_verdict(label: qt.QLabel, verdict: str | None, text: str, *, bold: bool = True) -> None:
    """A line on the verdict's colour, which reads in Slicer's light and dark styles alike."""
    style = f"padding: 4px; font-weight: {'bold' if bold else 'normal'}; border-left: 6px solid "
    style += f"{VERDICT_COLOURS[verdict]}; background: {_TINTS[verdict]}; color: black" if verdict else "gray"
    if label.property("styleSheet") != (style := f"QLabel {{ {style} }}"):
        label.setStyleSheet(style)
    say(label, text)


def first_sentence(text: str) -> str:
    """Of a reason or a warning: the finding, without the advice that follows it."""
    return re.split(r"(?<=\.) (?=[A-Z])", text.strip(), maxsplit=1)[0].rstrip(".") + "." if text.strip() else ""


def in_brief(texts: Sequence[str]) -> str:
    """The first finding, and how many more there are."""
    more = _(" (+{count} in Details)").format(count=len(texts) - 1) if len(texts) > 1 else ""
    return first_sentence(texts[0]) + more if texts else ""


def show_figures(label: qt.QLabel, rows: Sequence[Sequence[str]]) -> None:
    label.setText(as_table(rows))
    label.setVisible(bool(rows))


def as_table(rows: Iterable[Sequence[str]]) -> str:
    """HTML for rows of name and text, which wrap at any width."""
    body = "".join('<tr><td width="38%">{}</td><td>{}</td></tr>'.format(*map(html.escape, row)) for row in rows)
    return f'<table width="100%" cellspacing="0" cellpadding="2">{body}</table>'


def as_paragraphs(texts: Iterable[str], heading: str = "") -> str:
    """HTML, or nothing if there are no texts."""
    body = "".join(f"<p>{html.escape(text)}</p>" for text in texts if text)
    return f"<h4>{html.escape(heading)}</h4>" * bool(heading) + body if body else ""
