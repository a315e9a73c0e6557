"""What a command gives back: its JSON, its readable report, and whether it has an answer."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Reply:
    record: dict[str, Any]
    text: str
    succeeded: bool = True
