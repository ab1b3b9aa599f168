"""A flow log in text, whichever program wrote it. Its columns' names tell which."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats import argus, cicflowmeter, plain_flows, suricata, zeek
from burstwatch.agent.formats.faults import Faults
from burstwatch.agent.formats.fields import Fields
from burstwatch.agent.formats.json_lines import JsonLines
from burstwatch.agent.formats.options import ReadOptions
from burstwatch.agent.formats.table import Rows, plain_name
from burstwatch.agent.formats.text import TextParser
from burstwatch.config.errors import InputError

Reader = Callable[[Fields], Flows]

# Each program's reader, and the columns of which any one marks its logs. The first match wins.
DIALECTS: dict[str, tuple[Reader, Sequence[str]]] = {
    "zeek": (zeek.read, zeek.MARKS),
    "suricata": (suricata.read, suricata.MARKS),
    "cicflowmeter": (cicflowmeter.read, cicflowmeter.MARKS),
    "argus": (argus.read, argus.MARKS),
    "nfdump": (plain_flows.read, plain_flows.NFDUMP_MARKS),
    "plain": (plain_flows.read, plain_flows.SOURCE + plain_flows.DESTINATION),
}


def find_dialect(names: Sequence[str]) -> str | None:
    """The key in DIALECTS of a log with these columns."""
    present = set(map(plain_name, names))
    return next((key for key, (_, marks) in DIALECTS.items() if not present.isdisjoint(map(plain_name, marks))), None)


class Log:
    """Turns the bytes of a flow log into flows. `dialect`, if given, is what the log has to be."""

    def __init__(self, name: str, dialect: str | None, options: ReadOptions) -> None:
        self._faults = Faults(name, strict=False)
        self._text = TextParser(self._faults, options)
        self._expected = dialect
        self._dialect: str | None = None
        self._any_flows = False

    def feed(self, data: bytes) -> Iterator[Flows]:
        """The flows that the next piece of the log completes."""
        yield from self._read(self._text.feed(data))
        self._faults.give_up_if_hopeless()

    def finish(self) -> Iterator[Flows]:
        """The flows that were held back."""
        yield from self._read(self._text.finish())
        table, name = self._text.table, self._faults.name
        if self._dialect is None and isinstance(table, JsonLines) and table.other_events:
            raise InputError(f"{name}: no flows among its events: Suricata must log `flow`, or Zeek `conn`")
        if self._dialect is None and not isinstance(table, JsonLines):
            self._choose(table.names if table else ())  # A log with a header and no rows is sound.
        self._faults.finish()

    def _read(self, blocks: Iterable[Rows]) -> Iterator[Flows]:
        for rows in blocks:
            try:
                self._dialect = self._choose(rows.names)
                flows = DIALECTS[self._dialect][0](Fields(rows))
            except InputError:
                # JSON has no header: a few stray records on their own may lack a column that the log has.
                if not (self._any_flows and isinstance(self._text.table, JsonLines)):
                    raise
                self._faults.bad_rows(int(rows.lines[0]), "not a flow record", len(rows))
                continue
            if len(flows):
                self._any_flows = True
                self._faults.good_rows()
                yield flows

    def _choose(self, names: Sequence[str]) -> str:
        dialect, name = find_dialect(names), self._faults.name
        if dialect is None:
            raise InputError(
                f"{name}: unknown format: not a capture, a Zeek or Suricata log, "
                "or a table whose header names a time, a source and a destination"
            )
        if self._expected in DIALECTS and dialect != self._expected:
            raise InputError(f"{name}: this is not a {self._expected} log; leave out --format")
        return dialect
