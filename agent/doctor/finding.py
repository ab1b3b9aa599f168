"""What one check found."""

from dataclasses import dataclass
from typing import Literal

# "fail": the agent cannot do its work. "warn": it can, but less well. "skip": not checked, or not needed.
Verdict = Literal["ok", "skip", "warn", "fail"]


@dataclass(frozen=True)
class Finding:
    """Each warning and failure comes with its `fix`."""

    check: str
    verdict: Verdict
    text: str
    fix: str = ""
