"""Captures and flow logs on disk or on standard input, as one stream of flows."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.options import BY_CONTENT, ReadOptions
from burstwatch.agent.formats.registry import FlowParser
from burstwatch.agent.sources.chunks import FilePath, input_name, read_chunks
from burstwatch.config.errors import InputError

# A chunk of large packets holds few, and every batch has a fixed cost further on.
_BATCH_ROWS = 16_384
_BATCH_PARTS = 256


def read_flows(
    paths: FilePath | Iterable[FilePath],
    format: str | None = None,
    progress: bool = False,
    *,
    options: ReadOptions = BY_CONTENT,
    forwarded_once: bool = False,
) -> Iterator[Flows]:
    """Read files one after the other, in bounded batches. `-` is standard input.

    Each file's format is found from its content unless `format` names it. `progress` shows a bar on a terminal
    during a long read. `forwarded_once` drops the copies of a packet from a capture of `any` interface.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    for path in listed:
        if path != "-" and not Path(path).exists():  # Better said now than after an hour on the others.
            raise InputError(f"{input_name(path)}: No such file or directory")
    for path in listed:
        parser = FlowParser(input_name(path), format, options, forwarded_once=forwarded_once)
        batches = _parse(parser, path, progress)
        # What comes through a pipe may be live, and must not wait for more.
        yield from _gathered(batches) if path != "-" and Path(path).is_file() else batches


def _parse(parser: FlowParser, path: FilePath, progress: bool) -> Iterator[Flows]:
    with closing(read_chunks(path, progress)) as chunks:
        for chunk in chunks:
            yield from parser.feed(chunk)
    yield from parser.finish()


def _gathered(batches: Iterator[Flows]) -> Iterator[Flows]:
    """Join small batches. What was read before any damage is still delivered."""
    waiting: list[Flows] = []
    rows = 0
    try:
        for batch in batches:
            waiting.append(batch)
            rows += len(batch)
            if rows >= _BATCH_ROWS or len(waiting) >= _BATCH_PARTS:
                joined, waiting, rows = Flows.join(waiting), [], 0
                yield joined
    except InputError:
        if waiting:
            yield Flows.join(waiting)
        raise
    if waiting:
        yield Flows.join(waiting)
