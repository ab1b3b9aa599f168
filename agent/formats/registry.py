"""The formats that hold flows, and the parser that tells them apart by their content."""

from collections.abc import Iterator
from typing import Protocol

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.capture import Capture, PacketStage
from burstwatch.agent.formats.forwarded import ForwardedOnce
from burstwatch.agent.formats.options import BY_CONTENT, ReadOptions
from burstwatch.agent.formats.pcap import Pcap, is_pcap
from burstwatch.agent.formats.pcapng import Pcapng, is_pcapng
from burstwatch.config.errors import InputError

CAPTURE_FORMATS = ("pcap", "pcapng", "flow-export")
LOG_FORMATS = ("zeek", "suricata", "nfdump", "cicflowmeter", "argus", "csv", "json")
FORMATS = CAPTURE_FORMATS + LOG_FORMATS
ALIASES = {"zeek-tsv": "zeek", "zeek-json": "zeek", "eve": "suricata"}

_MAGIC_BYTES = 4


class Parser(Protocol):
    """Takes a file in pieces of any size. Both methods are generators, and must be run to their end."""

    def feed(self, data: bytes) -> Iterator[Flows]: ...

    def finish(self) -> Iterator[Flows]: ...


def is_capture(head: bytes) -> bool:
    """Whether a file that begins with `head` holds packets, and not text."""
    return is_pcap(head) or is_pcapng(head)


class FlowParser:
    """The parser of any format. `name` is what messages call the input. No batch is empty."""

    def __init__(
        self,
        name: str,
        format: str | None = None,
        options: ReadOptions = BY_CONTENT,
        *,
        forwarded_once: bool = False,
    ) -> None:
        format = ALIASES.get(format, format) if format else None
        if format is not None and format not in FORMATS:
            raise InputError(f"{name}: unknown format {format!r}; choose from {', '.join(FORMATS)}")
        self._name = name
        self._format = format
        self._options = options
        self._forwarded_once = forwarded_once
        self._head = b""
        self._parser: Parser | None = None

    def feed(self, data: bytes) -> Iterator[Flows]:
        """The flows that the next piece of the input completes."""
        if self._parser is None:
            self._head += data
            if len(self._head) < _MAGIC_BYTES:
                return
            self._parser, data, self._head = self._choose(self._head), self._head, b""
        yield from filter(len, self._parser.feed(data))

    def finish(self) -> Iterator[Flows]:
        """The flows that were held back, at the end of the input."""
        if self._parser is None:
            raise InputError(f"{self._name}: the file is {'too short to hold traffic' if self._head else 'empty'}")
        yield from filter(len, self._parser.finish())

    def _choose(self, head: bytes) -> Parser:
        container = Pcap if is_pcap(head) else Pcapng if is_pcapng(head) else None
        if container and self._format in LOG_FORMATS:
            raise InputError(f"{self._name}: this is a packet capture, not {self._format}; leave out --format")
        if container:
            return Capture(self._name, container(self._name), self._stage())
        if self._format in CAPTURE_FORMATS:
            raise InputError(f"{self._name}: not a pcap or pcapng capture, which --format {self._format} needs")
        from burstwatch.agent.formats.logs import Log  # A capture needs none of the text readers.

        return Log(self._name, self._format, self._options)

    def _stage(self) -> PacketStage | None:
        if self._format == "flow-export":
            from burstwatch.agent.formats.captured_exports import CapturedExports

            return CapturedExports(self._name)
        return ForwardedOnce() if self._forwarded_once else None
