"""Simulated packets as each kind of source would deliver them, through the real decoders and the real detector."""

import math

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import ACK, FIN, ICMP, ICMPV6, PSH, RST, SYN, TCP, Flows
from burstwatch.agent.formats.flow_export import Datagram, FlowExport
from burstwatch.agent.simulate import views
from burstwatch.agent.sources.collector import TRANSIT_SECONDS
from burstwatch.config.detect import DetectSettings
from tests import exporters

ZEEK_HEADER = (
    "#separator \\x09\n#path\tconn\n#fields\tts\tduration\tid.orig_h\tid.resp_h\tid.orig_p\tid.resp_p\tproto\thistory"
    "\torig_pkts\torig_ip_bytes\tresp_pkts\tresp_ip_bytes\n"
)


def incidents(deliveries, settings=DetectSettings()):  # noqa: B008 (frozen)
    """Each flood incident's last state, from pairs of a batch and the time up to which the source has delivered."""
    pipeline, events = Pipeline(settings), []
    for flows, delivered in deliveries:
        events += pipeline.feed(flows) + pipeline.advance(delivered)
    return list({event.id: event for event in events + pipeline.finish() if event.is_flood}.values())


def exported(records, form, due):
    """What a collector delivers, of an exporter that sends each record in the whole second after it is `due`."""
    decoder, seconds = FlowExport(), np.ceil(due).astype(int)
    for now in range(math.floor(records.time.min()), seconds.max() + 1):
        payloads = exporters.export(records[seconds == now], form, now)
        yield decoder.decode(Datagram("192.0.2.1", payload, now) for payload in payloads), now - TRANSIT_SECONDS


def netflow(packets, form, *, every=1):
    """NetFlow or IPFIX with the usual timeouts, from an exporter that looks at its cache `every` so many seconds."""
    records = Flows.join(list(views.flow_records(packets, active=60, inactive=15)))
    due = np.minimum(records.time + records.duration + 15, records.time + 60)
    return exported(records, form, np.ceil(due / every) * every)


def sflow(packets, every):
    """sFlow of one packet in `every`."""
    samples = Flows.join(list(views.sampled(packets, every)))
    return exported(samples, "sflow", samples.time)


def zeek_rows(records):
    """Two-way records as the lines of a conn.log."""
    icmp = (records.proto == ICMP) | (records.proto == ICMPV6)
    flags = zip(records.flags.tolist(), records.reply_flags.tolist(), records.proto.tolist(), strict=True)
    columns = (
        [f"{time:.6f}" for time in records.time],
        [f"{duration:.6f}" for duration in records.duration],
        map(addresses.unpack, records.src),
        map(addresses.unpack, records.dst),
        np.where(icmp, records.flags, records.sport),
        np.where(icmp, records.reply_flags, records.dport),
        np.select([records.proto == TCP, icmp], ["tcp", "icmp"], "udp"),
        [_history(sent, "S") + _history(reply, "H").lower() if proto == TCP else "-" for sent, reply, proto in flags],
        *(records.packets, records.bytes, records.reply_packets, records.reply_bytes),
    )
    return "".join("\t".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def _history(flags, opening):
    if flags & (SYN | ACK | PSH | FIN) == SYN | ACK:
        return "H" if opening == "H" else "SA"
    return "".join(
        letter for flag, letter in ((SYN, opening), (ACK, "A"), (PSH, "D"), (FIN, "F"), (RST, "R")) if flags & flag
    )
