"""A table as CSV, Markdown, LaTeX, a workbook and plain text. Whatever a label holds, it stays text."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable

from bilevel_models.common.errors import InputError
from bilevel_models.common.files import check_writable, replacing, suffix_of
from bilevel_models.common.latex import escaped
from bilevel_models.common.workbooks import WorkbookWriter, csv_text
from bilevel_models.experiments.studies.table import Numeral, Table

TABLE_SUFFIXES = (".tex", ".md", ".csv", ".xlsx")
_MARKDOWN = str.maketrans(
    {mark: f"\\{mark}" for mark in "\\`*_[]|#"} | {"&": "&amp;", "<": "&lt;", ">": "&gt;", "~": "&#126;", "$": "&#36;"}
)
_MOST_LINES_ON_A_PAGE = 45
_LINES_IN_A_PART = 36
_SHORT = {"published": "paper", "computed": "ours", "difference": "diff"}


def check_table_path(path: str | os.PathLike[str]) -> None:
    if suffix_of(path) not in TABLE_SUFFIXES:
        raise InputError(f"{path}: a table is saved as {', '.join(TABLE_SUFFIXES)}")
    check_writable(path)


def save_table(table: Table, path: str | os.PathLike[str], scope: str = "") -> None:
    """In the format that the path's ending names. `scope` follows the note."""
    check_table_path(path)
    with replacing(path) as draft:
        if draft.suffix == ".xlsx":
            _as_workbook(table, scope).save(draft)
        else:
            worded = as_latex if draft.suffix == ".tex" else as_markdown
            text = as_csv(table) if draft.suffix == ".csv" else worded(table, scope)
            draft.write_text(text, encoding="utf-8", newline="")


def _as_workbook(table: Table, scope: str) -> WorkbookWriter:
    book, records = WorkbookWriter(), table.records()
    heads = list(records[0]) if records else []
    widths = [26 if head in table.labels else max(12, len(head) + 2) for head in heads]
    book.add("table", (list(record.values()) for record in records), heads, widths)
    book.add("note", [[table.title], [f"{table.note} {scope}".strip()]])
    return book


def as_csv(table: Table) -> str:
    records = table.records()
    return csv_text([*records[:1], *(record.values() for record in records)])


def markdown_text(text: str) -> str:
    return " ".join(text.split()).translate(_MARKDOWN)


def as_markdown(table: Table, scope: str = "") -> str:
    heads, subheads, lines = table._layout()
    rows = [
        [markdown_text(f"{head} {subhead}") for head, subhead in zip(heads, subheads, strict=True)],
        ["--:" if is_numeric else "---" for is_numeric in _numeric(heads, lines)],
        *_written(lines, markdown_text),
    ]
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    parts = (f"## {markdown_text(table.title)}", body, markdown_text(f"{table.note} {scope}"))
    return "\n\n".join(filter(None, parts)) + "\n"


def latex_text(text: str) -> str:
    return escaped(" ".join(text.split()))


def as_latex(table: Table, scope: str = "") -> str:
    """A float to `\\input`, shrunk if it is too wide; or a long table that runs over pages."""
    heads, subheads, lines = table._layout()
    columns = "".join("r" if is_numeric else "l" for is_numeric in _numeric(heads, lines))
    top, rules, done = [], "", 0
    for name, width in _spans(heads, subheads):
        top.append(rf"\multicolumn{{{width}}}{{c}}{{{latex_text(name)}}}" if subheads[done] else latex_text(name))
        if subheads[done] and table.groups:
            # A gap before each group, so that the rules under their heads do not join.
            rules += rf" & \multispan{{{width}}}\hskip\tabcolsep\hrulefill\hskip\tabcolsep"
        else:
            rules += " &" * width
        done += width
    below = [_latex_row([*map(latex_text, subheads)])] * any(subheads)
    ruled = [rf"\noalign{{\vskip-1.6ex}}{rules.removeprefix(' &')} \\"] * bool(table.groups)
    head = [r"\hline", _latex_row(top), *ruled, *below, r"\hline"]
    body = [*map(_latex_row, _written(lines, latex_text, _latex_number))]
    if table.summary:
        body[-len(table.summary)] = f"\\hline\n{body[-len(table.summary)]}"
    # LaTeX puts its own number first.
    title = re.sub(r"^(?=(Table|Section)s? \d)", "The paper's ", table.title)
    caption = rf"\caption{{{latex_text(f'{title}. {table.note} {scope}')}}}"
    if len(lines) <= (_LINES_IN_A_PART if table.groups else _MOST_LINES_ON_A_PAGE):
        parts = [body]
    elif table.groups:  # too wide for a long table, which cannot be shrunk
        starts = range(0, len(table.rows), _LINES_IN_A_PART)
        parts = [body[start:end] for start, end in zip(starts, [*starts[1:], len(body)], strict=True)]
    else:
        opening = [r"% Needs \usepackage{longtable}", r"{\scriptsize", rf"\begin{{longtable}}{{{columns}}}"]
        return "\n".join([*opening, rf"{caption} \\", *head, *body, r"\hline", r"\end{longtable}}", ""])
    shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    text = [r"% Needs \usepackage{graphicx}"]
    for part in parts:
        text += [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", shrunk]
        text += [rf"\begin{{tabular}}{{{columns}}}", *head, *part, r"\hline", r"\end{tabular}}", r"\end{table}"]
        caption = rf"\addtocounter{{table}}{{-1}}\caption{{{latex_text(title)}, continued.}}"
    return "\n".join([*text, ""])


def _latex_number(text: str) -> str:
    digits, _, power = text.partition("e")
    return rf"${digits} \cdot 10^{{{int(power)}}}$" if power else f"${digits}$"


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def as_text(table: Table) -> str:
    heads, subheads, lines = table._layout()
    top = [cell for name, width in _spans(heads, subheads) for cell in [name] + [""] * (width - 1)]
    below = [[_SHORT.get(subhead, subhead) for subhead in subheads]] if any(subheads) else []
    rows = [[" ".join(head.split()) for head in top], *below, *_written(lines, lambda text: " ".join(text.split()))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligners = [str.rjust if is_numeric else str.ljust for is_numeric in _numeric(heads, lines)]
    aligned = (
        "  ".join(align(cell, width) for align, cell, width in zip(aligners, row, widths, strict=True)).rstrip()
        for row in rows
    )
    return "\n".join([table.title, *aligned])


def as_cells(table: Table) -> tuple[list[str], list[list[str]]]:
    """One line of heads, and the cells as they are printed."""
    heads, subheads, lines = table._layout()
    return [f"{head} {subhead}".strip() for head, subhead in zip(heads, subheads, strict=True)], _written(lines, str)


def _spans(heads: list[str], subheads: list[str]) -> list[tuple[str, int]]:
    """Each head, and the number of columns under it."""
    runs = itertools.groupby(range(len(heads)), lambda at: (heads[at], None if subheads[at] else at))
    return [(head, len(list(columns))) for (head, _), columns in runs]


def _numeric(heads: list[str], lines: list[list[str | Numeral]]) -> list[bool]:
    return [any(isinstance(line[at], Numeral) for line in lines) for at in range(len(heads))]


def _written(
    lines: list[list[str | Numeral]], worded: Callable[[str], str], number: Callable[[str], str] = str
) -> list[list[str]]:
    return [[worded(cell) if isinstance(cell, str) else number(cell.text) for cell in line] for line in lines]
