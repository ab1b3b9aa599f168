"""A user's own table, on disk or on standard input, as blocks of rows."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

from burstwatch.agent.formats.faults import Faults
from burstwatch.agent.formats.json_lines import JsonLines
from burstwatch.agent.formats.options import BY_CONTENT, ReadOptions
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.formats.text import TextParser
from burstwatch.agent.sources.chunks import FilePath, input_name, read_chunks
from burstwatch.config.errors import InputError


def read_table(
    path: FilePath,
    options: ReadOptions = BY_CONTENT,
    *,
    header: bool | None = None,
    names: Sequence[str] | None = None,
    progress: bool = False,
) -> Iterator[Rows]:
    """Read CSV and its kin, a Zeek log or JSON lines. A row of the wrong width is an error, and so is no row at all.

    `header` says whether there is one, where the content does not. `names` replace the header's.
    """
    with closing(read_chunks(path, progress)) as chunks:
        yield from parse_table(chunks, Faults(input_name(path), strict=True), options, header=header, names=names)


def parse_table(
    chunks: Iterable[bytes], faults: Faults, options: ReadOptions, *, header: bool | None, names: Sequence[str] | None
) -> Iterator[Rows]:
    """The same for an input that is already open."""
    parser = TextParser(faults, options, header=header, names=names)

    def blocks() -> Iterator[Rows]:
        for chunk in chunks:
            yield from parser.feed(chunk)
        yield from parser.finish()

    count = 0
    for rows in blocks():
        count += len(rows)
        yield rows
    if not count and isinstance(parser.table, JsonLines) and parser.table.other_events:
        raise InputError(f"{faults.name}: no flows among its events; `score` takes the others with --format table")
    if not count:
        raise InputError(f"{faults.name}: the table has no rows")
    faults.good_rows()
    faults.finish()
