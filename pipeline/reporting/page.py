"""The self-contained HTML pages. Every value is escaped on the way in."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipeline.reporting.advice import Opening

GENERATOR = "Written by dynprice"


def render_report(
    overview: Mapping[str, Any],
    notices: Sequence[str],
    sections: Mapping[str, Any],
    opening: Opening | None = None,
) -> str:
    """One study's page: findings or an `opening` of advice, then each section's exhibits."""
    parts = {"study": overview, "notices": notices, "sections": sections}
    if opening is None:
        return _render("page_report.html", **parts)
    return _render("page_advice.html", opening=opening, what_if=asdict(opening.what_if), **parts)


def render_account(
    title: str,
    notices: Sequence[str],
    sections: Mapping[str, Any],
    introductions: Mapping[str, Sequence[str]],
) -> str:
    """A page of sections alone, each opened by its paragraphs."""
    parts = {"notices": notices, "sections": sections, "introductions": introductions}
    return _render("page_account.html", study={"title": title}, **parts)


def render_index(studies: Sequence[Mapping[str, Any]]) -> str:
    """The page that lists each study's main claims and scorecard counts."""
    return _render("page_index.html", studies=studies)


def _render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("pipeline.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template(template).render(generator=GENERATOR, **values)
