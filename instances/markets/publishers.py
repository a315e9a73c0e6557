"""What ENTSO-E, SMARD, OMIE and IESO leave unsaid in their files, found from the titles and the header."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from bilevel_models.instances.markets.units import unit_in
from bilevel_models.instances.tables.names import folded, stem
from bilevel_models.instances.tables.table import Table

_ZONES = {
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Helsinki",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
}
_EASTERN_STANDARD = dt.timezone(dt.timedelta(hours=-5), "EST")
_IESO_COLUMNS = {"hoep", "ontariodemand", "pricinglocation"}
_IESO_PRICE = re.compile(r"hoep|predispatch|^or\d|price|lmp")


@dataclass(frozen=True)
class Publisher:
    name: str | None = None
    zone: dt.tzinfo | None = None
    decimal: str | None = None
    date_order: str | None = None
    # Of the columns that name none.
    unit: str | None = None
    # Of a report that names its day only in the title.
    date: str | None = None
    # The number of a day's first hour or period.
    counts_from: int | None = None

    def unit_of(self, header: str) -> str | None:
        return "CAD/MWh" if self.name == "IESO" and _IESO_PRICE.search(folded(header)) else self.unit


def recognise(table: Table, time_header: str) -> Publisher:
    above = [row for row in table.grid.rows[:100] if row.line < (table.header_line or 0)]
    title = " ".join(str(cell) for row in above for cell in row.filled)
    publisher = _by_layout(title, table.header)
    if zone := _zone_in(time_header) or (publisher.name == "ENTSO-E" and _zone_in(title)):
        return replace(publisher, zone=zone)
    return publisher


def _by_layout(title: str, header: list[str]) -> Publisher:
    stems = set(map(stem, header))
    if re.search(r"\bOM(IE|EL) - ", title, re.IGNORECASE):
        return Publisher("OMIE", ZoneInfo("Europe/Madrid"), ",", "dmy", unit_in(title), counts_from=1)
    if stems & {"hour", "deliveryhour"} and (stems & _IESO_COLUMNS or "\\created at" in title.lower()):
        is_power = "ontariodemand" in stems or re.search("demand|intertie", title, re.IGNORECASE)
        day = re.search(r"\bFOR (\d{4}/\d\d/\d\d)", title, re.IGNORECASE)
        return Publisher("IESO", _EASTERN_STANDARD, ".", None, "MW" if is_power else None, day[1] if day else None, 1)
    if "mtu" in stems or any("BZN|" in name.upper() for name in header):
        return Publisher("ENTSO-E", date_order="dmy")
    has_resolution = any(re.search("auflosung|resolutions", folded(name)) for name in header)
    if {"datumvon", "datumbis"} <= stems or {"datum", "anfang", "ende"} <= stems:
        return Publisher("SMARD", ZoneInfo("Europe/Berlin"), ",")
    if has_resolution and stems & {"startdate", "date", "datum"}:
        return Publisher("SMARD", ZoneInfo("Europe/Berlin"), "," if "datum" in stems else ".")
    return Publisher()


def _zone_in(text: str) -> dt.tzinfo | None:
    for name, zone in _ZONES.items():
        if folded(name) in folded(text):
            return ZoneInfo(zone)
    if found := re.search(r"(?:UTC|GMT) ?([+-])(0?\d|1[0-4])(?::?([03]0))?(?!\d)", text, re.IGNORECASE):
        return dt.timezone(dt.timedelta(hours=int(found[1] + found[2]), minutes=int(found[1] + (found[3] or "0"))))
    return dt.UTC if is_utc(text) else None


def is_utc(header: str) -> bool:
    return bool(re.search(r"UTC|(?<![a-z])(?i:utc|gmt)(?![a-z])", header))
