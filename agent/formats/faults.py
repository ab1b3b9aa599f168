"""Accounts for the rows and cells of a text file that could not be used, so that none is lost in silence."""

import logging
from dataclasses import dataclass

from burstwatch.config.errors import InputError

_HOPELESS_ROWS = 1000  # This many bad rows before the first good one: it is another format.
_QUOTED_CHARACTERS = 40

log = logging.getLogger(__name__)


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = "" if cell is None else str(cell).strip()
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "...")


@dataclass
class _Tally:
    first: str  # The place and cause of the first.
    count: int = 0
    told: int = 0


class Faults:
    """Each outcome is told at once with its first cause, then at every thousandfold, then with its total.

    A strict reader stops at a row that it cannot use, where a lenient one leaves the row out.
    """

    LEFT_OUT = "left out"

    def __init__(self, name: str, *, strict: bool) -> None:
        self.name = name
        self.strict = strict
        self._tallies: dict[str, _Tally] = {}
        self._any_good = False

    def error(self, line: int, cause: str) -> InputError:
        """The error for what no reader can go on from."""
        return InputError(f"{self.name}: line {line}: {cause}")

    def make_strict(self) -> None:
        """Be strict after all, and so stop at a row that was left out already."""
        self.strict = True
        if self.LEFT_OUT in self._tallies:
            raise InputError(f"{self.name}: {self._tallies[self.LEFT_OUT].first}")

    def bad_rows(self, line: int, cause: str, count: int = 1) -> None:
        """Report rows that cannot be used, the first of them at `line`."""
        if self.strict:
            raise self.error(line, cause)
        self.note(self.LEFT_OUT, line, cause, count)

    def note(self, outcome: str, line: int, cause: str, count: int = 1) -> None:
        """Report what was done with some rows. `outcome` is one of a few fixed phrases."""
        self._tallies.setdefault(outcome, _Tally(f"line {line}: {cause}")).count += count

    def good_rows(self) -> None:
        """Report that rows were read. Until then warnings wait, since the file may yet be refused in one line."""
        self._any_good = True
        self._tell(growth=1000)

    def give_up_if_hopeless(self) -> None:
        """Refuse a long file early, if it has had nothing but bad rows."""
        if self.LEFT_OUT in self._tallies and self._tallies[self.LEFT_OUT].count >= _HOPELESS_ROWS:
            self._require_good()

    def finish(self) -> None:
        """Give the totals."""
        self._require_good()
        self._tell(growth=1)

    def _require_good(self) -> None:
        if not self._any_good and self.LEFT_OUT in self._tallies:
            raise InputError(f"{self.name}: no row can be read; {self._tallies[self.LEFT_OUT].first}")

    def _tell(self, growth: int) -> None:
        for outcome, tally in self._tallies.items():
            if tally.count > tally.told * growth:
                rows = "1 row" if tally.count == 1 else f"{tally.count:,} rows"
                if tally.told:
                    log.warning("%s: %s %s %s", self.name, rows, outcome, "so far" if growth > 1 else "in all")
                else:
                    log.warning("%s: %s; %s %s", self.name, tally.first, rows, outcome)
                tally.told = tally.count
