"""Captures, flow export, netlink, logs and tables."""

import contextlib
import gzip as gzip_module
import io
import struct
from unittest import mock

import numpy as np

from burstwatch.agent.cli import main
from burstwatch.agent.flows import Flows
from burstwatch.agent.formats import ctnetlink
from burstwatch.agent.formats import netlink as nl
from burstwatch.agent.formats.flow_export import Datagram, FlowExport
from burstwatch.agent.formats.registry import FlowParser
from burstwatch.agent.sources.chunks import CHUNK_BYTES, read_chunks
from burstwatch.config.errors import InputError
from tests import captures as c
from tests import exporters as e
from tests.fuzz.target import check_flows, target
from tests.logs import LOGS, PLAIN

_BETWEEN_DATAGRAMS = b"\xfeNEXT"


def _parse(data, piece, format=None, forwarded_once=False):
    parser = FlowParser("input", format, forwarded_once=forwarded_once)
    batches = [flows for start in range(0, len(data), piece) for flows in parser.feed(data[start : start + piece])]
    flows = Flows.join([Flows.empty(), *batches, *parser.finish()])
    check_flows(flows)
    return flows


def _standard_input(data):
    return mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


def _captures():
    packets = [c.ipv4(), c.ipv6(b"\x2c" + bytes(7) + b"\x11" + bytes(7) + c.udp(), 0), c.ipv4(b"\x08" + bytes(7), 1)]
    frames = [*map(c.ethernet, packets), c.ethernet(b"\0\x07\x88\x64\x11\0\0\x01\0\x2a\0\x21" + c.ipv4(), 0x8100)]
    datagram = c.udp(payload=_exports()[0])
    fragments = [c.ipv4(datagram[:32], 17, fragment=0x2000), c.ipv4(datagram[32:], 17, fragment=4)]
    timed = c.interface(101, c.option(9, b"\x09") + c.option(14, bytes(8)))
    return [
        c.pcap(frames * 12),
        c.pcap(packets + fragments, 101, ">", nanoseconds=True),
        c.pcap([c.cooked(c.ipv4()), c.cooked(c.ipv4(), outgoing=True, interface=2)], 276),
        c.pcap([b"\x02\0\0\0" + struct.pack("<HH4xHH", 5, 10, 44, 9) + c.ipv4()], 239),
        c.pcapng(frames * 10),
        c.pcapng(frames[:1], ">") + c.section() + timed + c.packet_block(c.ipv4()) + c.block(3, b"(\0\0\0" + c.ipv4()),
    ]


@target(_captures, InputError)
def capture(data):
    whole, in_pieces = _parse(data, CHUNK_BYTES), _parse(data, max(len(data) // 3, 1))
    if data.startswith((b"\xd4", b"\xa1", b"\x0a\x0d\x0d")):
        assert all(np.array_equal(column, getattr(in_pieces, name)) for name, column in vars(whole).items())
    assert len(_parse(data, CHUNK_BYTES, forwarded_once=True)) <= len(whole)
    with contextlib.suppress(InputError):
        _parse(data, CHUNK_BYTES, "flow-export")


def _exports():
    fields = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (1, 4), (2, 4), (22, 4), (21, 4), (48, 1)]
    row = ("10.0.0.1", "10.0.0.2", 1024, 80, 6, 2, 40, 1, 1000, 2000, 1)
    wide = [(27, 16), (28, 16), (152, 8), (153, 8), (85, 8), ((29305, 2), 4), (82, e.VARIABLE), (225, 4)]
    raw, options = [(315, e.VARIABLE), (156, 8)], [(1, 4), (48, 1), (50, 4)]
    frame = e.frame("10.0.0.1", "10.0.0.2")
    wide_row = ("fd00::1", "fd00::2", e.NOW * 1000, e.NOW * 1000, 60, 1, b"eth0", "192.0.2.1")
    sampled = e.options_template(9, 257, options), e.data(257, options, (1, 1, 100))
    late = e.message(9, e.data(256, fields, row)), e.message(9, *sampled, e.template(9, 256, fields))
    return [
        e.v5(("10.0.0.1", "10.0.0.2", 1, 40, 0, 0, 1024, 80, 2, 6), sampling=10),
        _BETWEEN_DATAGRAMS.join(late),
        e.message(10, e.template(10, 256, wide), e.data(256, wide, wide_row, wide_row)),
        e.message(10, e.template(10, 256, raw), e.data(256, raw, (frame, 1 << 63))),
        e.sflow(e.flow_sample(100, e.raw_header(frame)), e.flow_sample(100, e.item(3, bytes(32)))),
    ]


@target(_exports, ())
def flow_export(data):
    decoder = FlowExport()
    for _ in range(2):  # The second round meets the templates of the first.
        check_flows(decoder.decode(Datagram("192.0.2.1", part, e.NOW) for part in data.split(_BETWEEN_DATAGRAMS)))
    decoder.finish()


def _connections():
    def nested(kind, *values):
        return nl.attribute(kind | 0x8000, b"".join(nl.attribute(*value) for value in values))

    def direction(kind, first, width):
        ends = nested(1, (first, bytes(range(width))), (first + 1, bytes(width)))
        return nl.attribute(kind | 0x8000, ends + nested(2, (1, b"\x06"), (2, b"\x04\x00"), (3, b"\x00\x50")))

    rest = nl.attribute(3, bytes(4)) + nl.attribute(12, b"\0\0\0\x07") + nested(4, (1, nl.attribute(1, b"\x03")))
    rest += b"".join(nested(kind, (1, (3).to_bytes(8)), (2, (180).to_bytes(8))) for kind in (9, 10))
    old, new = (bytes(4) + direction(1, *family) + direction(2, *family) + rest for family in ((1, 4), (3, 16)))
    return [nl.request(ctnetlink.NEW, old) + nl.request(ctnetlink.DESTROY, new) + nl.request(nl.DONE, bytes(4))]


@target(_connections, OSError)
def netlink(data):
    nl.attributes(data)
    entries, _ = ctnetlink.read_entries(data)
    growth, new, zeros = entries.counters.clip(0), entries.destroyed, np.zeros(len(entries))
    check_flows(ctnetlink.to_flows(entries, growth, new, new, zeros, zeros))


def _logs():
    continental = "Title\n" + PLAIN.replace(",", ";").replace("2024-03-14T", "14.03.2024 ").replace("1.5", '"1,5"')
    w3c = b"#Fields: date time src-ip dst-ip duration\n2024-03-14 09:00:00 10.0.0.1 10.0.0.2 00:00:01.500\n"
    return [*(text.encode() for text in LOGS.values()), continental.encode("utf-16"), w3c]


@target(_logs, InputError)
def log(data):
    _parse(data, max(len(data) // 2, 1))


def _tables():
    return [
        b"010.000.000.001,fd00::2,06/15/1998-07:55,-\nalice,7,06/15/1998-07:56,neptune\n",
        b'# A graph\nsrc;dst;time;size;label\n1;2;1,5;1.234,5;0\n"a\nb";3;2,5;(7);1\n',
        b'{"from": 1, "to": 2, "t": 1e9, "label": true}\n{"from": "x", "to": [2], "t": "Mar 3, 2024 1:00 pm"}\n',
        b"src,dst,date,time,size\n1,2,20240314,23:59:59,5 kB\n2,3,20240315,00:00:01,7 kB\n",
        "src;dst;time\n1;2;14. März 2024 09:00 CET\n2;3;2024年3月15日 9:00:00 +0900 JST\n".encode(),
        LOGS["argus"].encode(),
    ]


@target(_tables, InputError)
def table(data):
    statuses = set()
    for detector in ("midas", "mstream"):
        with _standard_input(data), contextlib.redirect_stdout(io.StringIO()) as out:
            with contextlib.redirect_stderr(io.StringIO()):
                statuses.add(main(["score", "-", "--detector", detector]))
            assert np.isfinite(np.array(out.getvalue().split(), float)).all()
    if 0 not in statuses:
        raise InputError("refused")


@target(lambda: [gzip_module.compress(PLAIN.encode(), mtime=0) * 2 + bytes(9)], InputError)
def gzip(data):
    with _standard_input(data):
        assert all(len(chunk) <= 2 * CHUNK_BYTES for chunk in read_chunks("-"))
