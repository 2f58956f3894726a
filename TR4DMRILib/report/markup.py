"""HTML and SVG built so that text stays text: only what `tag` made is left unescaped."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any

_VOID = {"img", "input", "meta", "br"}


class Markup(str):
    """A string that is already HTML."""

    __slots__ = ()


def join(*children: Any) -> Markup:
    """Children end to end. Lists and generators are flattened, None is skipped, and all else is escaped."""
    parts: list[str] = []
    for child in children:
        if isinstance(child, Markup):
            parts.append(child)
        elif isinstance(child, Iterable) and not isinstance(child, str):
            parts.append(join(*child))
        elif child is not None:
            parts.append(html.escape(str(child)))
    return Markup("".join(parts))


def tag(element: str, /, *children: Any, **attributes: Any) -> Markup:
    """An element. In attribute names, a last underscore is dropped and others become hyphens."""
    given = {key.rstrip("_").replace("_", "-"): value for key, value in attributes.items() if value is not None}
    texts = {key: f"{value:.1f}" if isinstance(value, float) else str(value) for key, value in given.items()}
    written = "".join(f' {key}="{html.escape(text)}"' for key, text in texts.items())
    if element in _VOID:
        return Markup(f"<{element}{written}>")
    return Markup(f"<{element}{written}>{join(*children)}</{element}>")


def section(title: str, *children: Any, anchor: str) -> Markup:
    return tag("section", tag("h2", title), *children, id=anchor)


def figure(title: str, content: Any, caption: Any = None, *, wide: bool = False) -> Markup:
    below = None if caption is None else tag("figcaption", caption)
    return tag("figure", tag("h3", title), content, below, class_="wide" if wide else None)


def facts(rows: Iterable[tuple[Any, Any]]) -> Markup:
    """A table of labels and values."""
    return tag(
        "table", (tag("tr", tag("th", label, scope="row"), tag("td", text)) for label, text in rows), class_="facts"
    )


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]], verdicts: Sequence[str] | None = None) -> Markup:
    """A table of figures, with each row coloured by its verdict."""
    body = (
        tag("tr", (tag("td", cell) for cell in row), class_=None if verdicts is None else verdicts[index])
        for index, row in enumerate(rows)
    )
    head = tag("thead", tag("tr", (tag("th", column, scope="col") for column in columns)))
    return tag("div", tag("table", head, tag("tbody", body), class_="figures"), class_="scrolls")


def notices(sentences: Sequence[str]) -> Markup | None:
    return tag("ul", (tag("li", sentence) for sentence in sentences), class_="notices") if sentences else None


def number(value: float | None, digits: int = 1) -> str:
    return "\N{EN DASH}" if value is None else f"{value:z.{digits}f}"
