"""The one reader of text: any encoding and any of the table formats, to blocks of rows."""

from collections.abc import Iterator, Sequence

from burstwatch.agent.formats.delimited import Delimited
from burstwatch.agent.formats.faults import Faults
from burstwatch.agent.formats.json_lines import JsonLines, is_json
from burstwatch.agent.formats.layout import COMMENT_MARKS
from burstwatch.agent.formats.lines import MAX_LINE_CHARACTERS, Lines, LineSplitter
from burstwatch.agent.formats.options import ReadOptions
from burstwatch.agent.formats.table import Notation, Rows
from burstwatch.agent.formats.zeek_tsv import ZeekTsv, is_zeek_tsv
from burstwatch.config.errors import InputError

_OPENING_LINES = 4  # A title, or the torn line that `tail -c` begins with, may come before what tells the format.
_MAX_OPENING_COMMENTS = 1000


class TextParser:
    """Takes a text file in pieces of any size. Both methods are generators, and must be run to their end."""

    def __init__(
        self, faults: Faults, options: ReadOptions, *, header: bool | None = None, names: Sequence[str] | None = None
    ) -> None:
        self._faults = faults
        self._every_event = options.every_event
        self._notation = Notation(options.decimal, options.date_order, options.time_unit)
        self._splitter = LineSplitter(faults.name, options.encoding)
        self._delimited = Delimited(faults, self._notation, header, names)
        self._opening: list[str] = []
        self.table: Delimited | ZeekTsv | JsonLines | None = None

    def feed(self, data: bytes) -> Iterator[Rows]:
        """The rows that the next piece completes."""
        for lines in self._splitter.feed(data):
            yield from self._take(lines)

    def finish(self) -> Iterator[Rows]:
        """The rows that were held back."""
        for lines in self._splitter.finish():
            yield from self._take(lines)
        if self.table is None:
            if not "".join(self._opening).strip():
                raise InputError(f"{self._faults.name}: the file is empty")
            self.table = self._delimited
            yield from self.table.feed(Lines(1, self._opening))
        yield from self.table.finish()

    def _take(self, lines: Lines) -> Iterator[Rows]:
        if self.table is None:
            self._opening += lines.text
            self.table = self._choose()
            if self.table is None:
                return
            lines, self._opening = Lines(1, self._opening), []
        yield from self.table.feed(lines)

    def _choose(self) -> Delimited | ZeekTsv | JsonLines | None:
        seen = characters = 0
        for number, line in enumerate(self._opening):
            if is_zeek_tsv(line):
                return ZeekTsv(self._faults, self._notation)
            if is_json(line):
                return JsonLines(self._faults, self._notation, self._every_event)
            seen += bool(line.strip()) and not line.startswith(COMMENT_MARKS)
            characters += len(line)
            if seen >= _OPENING_LINES or number >= _MAX_OPENING_COMMENTS or characters > MAX_LINE_CHARACTERS:
                return self._delimited
        return None
