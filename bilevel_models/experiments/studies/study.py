"""A paper's tables and figures as we compute them, and the files that hold them."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from bilevel_models.common.arguments import as_path
from bilevel_models.common.errors import InputError, unknown
from bilevel_models.common.files import check_writable, replacing
from bilevel_models.display.canvas import PICTURE_FORMATS, save_figure
from bilevel_models.experiments.studies import formats
from bilevel_models.experiments.studies.rerun import Rerun
from bilevel_models.experiments.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Rerun", "Study"]


@dataclass(repr=False)
class Study:
    """`scope` says which cases were run. The keys of `tables` and `figures` become part of file names."""

    paper: str
    scope: str
    tables: dict[str, Table]
    figures: dict[str, Figure] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # `reproduce` fills in the rest.
    model: str = "study"
    quick: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    interrupted: bool = False
    files: list[str] = field(default_factory=list)

    def save(self, folder: str | os.PathLike[str], pictures: str = "png") -> list[str]:
        """Write each table as CSV, Markdown and LaTeX, each figure, and a report of all. Returns the paths."""
        check_picture_format(pictures)
        make_folder(folder)
        stem, extent = file_stem(self.model, self.quick), self._extent()
        images = {f"{stem}_{name}.{pictures}": figure for name, figure in self.figures.items()}
        report = Path(folder, f"{stem}_report.md")
        with replacing(report) as draft:
            draft.write_text(self._report(images), encoding="utf-8", newline="")
        tables = {
            f"{stem}_{name}.{kind}": table for name, table in self.tables.items() for kind in ("csv", "md", "tex")
        }
        for name, table in tables.items():
            formats.save_table(table, Path(folder, name), extent)
        for name, figure in images.items():
            save_figure(figure, Path(folder, name))
        self.files = [str(Path(folder, name)) for name in (report.name, *tables, *images)]
        return self.files

    def to_dict(self) -> dict[str, Any]:
        """What `bilevel reproduce --json` prints."""
        keys = ("model", "paper", "quick", "scope", "settings", "notes", "counts", "errors", "interrupted", "files")
        tables = {name: {"title": t.title, "note": t.note, "rows": t.records()} for name, t in self.tables.items()}
        figures = {name: figure.get_suptitle() for name, figure in self.figures.items()}
        return {key: getattr(self, key) for key in keys} | {"tables": tables, "figures": figures}

    def _extent(self) -> str:
        kind = "Quick run, on fewer or smaller cases than the full study: " if self.quick else "Cases: "
        return f"{kind}{self.scope}." + " Stopped early, so some were not run." * self.interrupted

    def _report(self, images: dict[str, Figure]) -> str:
        text = formats.markdown_text
        settings = ", ".join(f"{key} {value}" for key, value in self.settings.items() if value is not None)
        notes = [*self.notes, *(f"Failed: {label}: {cause}" for label, cause in self.errors.items())]
        parts = [
            f"# {text(self.model)}: published beside computed",
            text(self.paper),
            text(f"{self._extent()} A difference is computed less published."),
            text(f"Settings: {settings}.") if settings else "",
            "\n".join(f"- {text(note)}" for note in notes),
            *(formats.as_markdown(table).rstrip() for table in self.tables.values()),
            "## Figures" if images else "",
            *(f"![{text(figure.get_suptitle())}]({quote(name)})" for name, figure in images.items()),
        ]
        return "\n\n".join(filter(None, parts)) + "\n"

    def __repr__(self) -> str:
        return f"<Study of {self.model}, tables {list(self.tables)}, figures {list(self.figures)}>"


def file_stem(model: str, quick: bool) -> str:
    """How its files' names start: studies can share a folder, and a quick run must not replace a full one."""
    return f"{model}_quick" if quick else model


def check_picture_format(pictures: str) -> None:
    if pictures not in PICTURE_FORMATS:
        raise InputError(unknown("picture format", pictures, PICTURE_FORMATS))


def make_folder(folder: str | os.PathLike[str]) -> None:
    try:
        as_path(folder).mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise InputError(f"{folder}: a study is written into a folder, and this is a file") from error
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be made: {error.strerror}") from error
    check_writable(Path(folder, "report"))
