"""For mkdocs: puts a shipped example's equations in the place of `<!-- equations: NAME -->`."""

import re

import bilevel_models as bm
from bilevel_models.display.equations.showing import html as equations
from bilevel_models.display.markup import html, tag, text
from bilevel_models.instances import example


def on_page_content(content: str, **_: object) -> str:
    return re.sub(r"<!-- equations: (\w+) -->", lambda found: _shown(found[1]), content)


def _shown(name: str) -> str:
    model = bm.load(example(name))
    parts = [equations(model)]
    if model.why_single_level is None:
        parts.append(tag("details", text("summary", "Its reformulation"), equations(model.reformulate())))
    return html(tag("div", *parts, style="margin-bottom:2em"))
