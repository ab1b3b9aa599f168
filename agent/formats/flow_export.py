"""NetFlow v5 and v9, IPFIX and sFlow v5 datagrams to flows.

Python walks a batch's sets. All the records of one template are then decoded at once.
"""

import logging
import struct
from collections import Counter, OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import Flows
from burstwatch.agent.formats import sflow
from burstwatch.agent.formats.export_clock import ExportClock
from burstwatch.agent.formats.export_messages import V5_TEMPLATE, Message, read_messages, read_sets
from burstwatch.agent.formats.export_records import describes_flows, to_flows
from burstwatch.agent.formats.export_sampling import STATING, Samplers, announced_rates
from burstwatch.agent.formats.export_templates import FIRST_DATA_SET, Element, Records, Template, read_templates

MAX_EXPORTERS = 1024  # Each domain and IPFIX session counts as one. The one that has been silent longest gives way.
MAX_TEMPLATES = 4096  # Over all exporters. The one that has been unused longest gives way.
MAX_KEPT_FIELDS = 1 << 16  # Over all templates, which holds them to about 10 MB. The same rule applies.
# RFC 7011 section 8.4 asks for three refresh intervals, and routers can be set to one of a day.
TEMPLATE_SECONDS = 3 * 86400
MAX_HELD_BYTES = 2 << 20  # Of data that came before its template.
# Each template in use costs a batch about as much as a thousand records, and so does each set of options.
LAYOUTS_PER_BATCH, LAYOUTS_PER_DATAGRAM = 256, 2
MAX_WARNINGS = 64  # Different ones, after which the log is spared.
WRONG_CLOCK_SECONDS = 300  # An exporter's clock is corrected for far less. This much is worth a word.

_HELD_OVERHEAD = 400  # Bytes of bookkeeping for one held set.
_TEMPLATE_SETS = {(9, 0): False, (9, 1): True, (10, 2): False, (10, 3): True}  # Whether they are for options.

log = logging.getLogger(__name__)


class Datagram(NamedTuple):
    """A UDP payload, who sent it, and when it arrived."""

    exporter: str
    payload: bytes
    time: float
    port: int = 0  # The sender's.


def is_flow_export(payload: bytes) -> bool:
    """Whether a UDP payload begins as one of the formats does."""
    return payload.startswith((b"\x00\x05", b"\x00\x09", b"\x00\x0a", sflow.VERSION))


class _Origin(NamedTuple):
    address: str
    version: int
    domain: int
    port: int  # RFC 7011 section 8.4 keeps templates per session. RFC 3954 has no sessions, and gets 0.


class _Header(NamedTuple):
    """What a set takes from its datagram."""

    arrived: float
    exported: float
    clock_error: float
    uptime: float
    sampling: int


class _Definition(NamedTuple):
    template: Template
    sent: _Header  # When it was last refreshed.

    def has_expired(self, now: _Header) -> bool:
        """Both clocks must say so, since either may jump: a Raspberry Pi's does after it boots."""
        return min(now.arrived - self.sent.arrived, now.exported - self.sent.exported) > TEMPLATE_SECONDS


@dataclass(eq=False)
class _Exporter:
    origin: _Origin
    clock: ExportClock = field(default_factory=ExportClock)
    samplers: Samplers = field(default_factory=Samplers)


@dataclass
class _Group:
    """The sets of one batch that share an exporter and a template."""

    exporter: _Exporter
    template: Template
    bodies: list[bytes] = field(default_factory=list)
    headers: list[_Header] = field(default_factory=list)
    turns: list[int] = field(default_factory=list)


class FlowExport:
    """Decodes the datagrams of any number of exporters in bounded memory. `sampling` is for those that state none."""

    def __init__(self, sampling: int = 1) -> None:
        self.unusable: Counter[str] = Counter()  # Datagrams and sets that gave no flows, by cause.
        self._sampling = sampling
        self._exporters: OrderedDict[_Origin, _Exporter] = OrderedDict()
        self._templates: OrderedDict[tuple[_Origin, int], _Definition] = OrderedDict()
        self._kept_fields = self._layouts_left = 0
        self._held: dict[tuple[_Origin, int], list[tuple[bytes, _Header]]] = {}
        self._held_bytes = 0
        self._warned: set[str] = set()
        self._groups: dict[tuple[_Exporter, int], _Group] = {}
        self._decoded: list[tuple[Flows, Column]] = []
        self._turn = 0

    def decode(self, datagrams: Iterable[Datagram]) -> Flows:
        """The flows in these datagrams, in order. Held data follows the template that it waited for."""
        samples = sflow.Samples(self._sampling)
        self._layouts_left = LAYOUTS_PER_BATCH
        for datagram in datagrams:
            self._layouts_left += LAYOUTS_PER_DATAGRAM
            try:
                if datagram.payload.startswith(sflow.VERSION):
                    self._turn += 1
                    samples.add(datagram.payload, datagram.time, self._turn)
                else:
                    for message in read_messages(datagram.payload):
                        self._take_message(message, datagram)
            except (ValueError, struct.error) as error:
                cause = "it is cut short" if isinstance(error, struct.error) else str(error)
                self._lose(datagram.exporter, f"a datagram could not be read in full: {cause}")
        self._decode_groups()
        decoded, self._decoded = self._decoded + samples.decode(), []
        if len(decoded) < 2:
            return decoded[0][0] if decoded else Flows.empty()
        batches, turns = zip(*decoded, strict=True)
        return Flows.join(batches)[np.argsort(np.concatenate(turns), kind="stable")]

    def waiting(self) -> list[str]:
        """The exporters whose data waits for a template."""
        return sorted({origin.address for origin, _ in self._held})

    def finish(self) -> None:
        """Warn about data whose template never came."""
        for key in list(self._held):
            self._give_up(key)

    def _take_message(self, message: Message, datagram: Datagram) -> None:
        port = datagram.port if message.version == 10 else 0
        exporter = self._exporter(_Origin(datagram.exporter, message.version, message.domain, port))
        error = exporter.clock.compare(message.exported, datagram.time)
        if abs(error) > WRONG_CLOCK_SECONDS:
            self._warn(f"exporter {datagram.exporter}: its clock is wrong, so its records are timed by their arrival")
        header = _Header(datagram.time, message.exported, error, message.uptime, message.sampling)
        if message.version == 5:
            self._take_records(exporter, V5_TEMPLATE, message.body, header)
        else:
            for number, body in read_sets(message.body):
                self._take_set(exporter, number, body, header)
        if not message.whole:
            raise ValueError("it is cut short")

    def _exporter(self, origin: _Origin) -> _Exporter:
        if origin not in self._exporters:
            self._exporters[origin] = _Exporter(origin)
            if len(self._exporters) > MAX_EXPORTERS:
                self._exporters.popitem(last=False)
                self._warn(f"more than {MAX_EXPORTERS} exporters: the quietest one's sampling rate is forgotten")
        self._exporters.move_to_end(origin)
        return self._exporters[origin]

    def _take_set(self, exporter: _Exporter, number: int, body: bytes, header: _Header) -> None:
        origin = exporter.origin
        if (options := _TEMPLATE_SETS.get((origin.version, number))) is not None:
            for defined, template in read_templates(body, ipfix=origin.version == 10, options=options):
                self._define(exporter, defined, template, header)
        elif (known := self._templates.get((origin, number))) and not known.has_expired(header):
            self._templates.move_to_end((origin, number))
            self._take_records(exporter, known.template, body, header)
        elif number >= FIRST_DATA_SET:
            self._held.setdefault((origin, number), []).append((body, header))
            self._held_bytes += len(body) + _HELD_OVERHEAD
            while self._held_bytes > MAX_HELD_BYTES:
                self._give_up(next(iter(self._held)), sets=1)

    def _define(self, exporter: _Exporter, number: int, template: Template, sent: _Header) -> None:
        key = (exporter.origin, number)
        old = self._templates[key].template if key in self._templates else None
        if old is not None and old == template:
            template = old  # Sets that share the object are decoded together.
        self._templates[key] = _Definition(template, sent)
        self._templates.move_to_end(key)
        self._kept_fields += template.kept_fields - (old.kept_fields if old else 0)
        while len(self._templates) > MAX_TEMPLATES or self._kept_fields > MAX_KEPT_FIELDS:
            self._kept_fields -= self._templates.popitem(last=False)[1].template.kept_fields
            self._warn(f"more than {MAX_TEMPLATES} templates or {MAX_KEPT_FIELDS} fields: the least used are forgotten")
        for body, header in self._release(key):
            self._take_records(exporter, template, body, header)

    def _release(self, key: tuple[_Origin, int], sets: int | None = None) -> list[tuple[bytes, _Header]]:
        held = self._held.get(key, [])
        released = held[:sets]
        del held[:sets]
        if not held:
            self._held.pop(key, None)
        self._held_bytes -= sum(len(body) + _HELD_OVERHEAD for body, _ in released)
        return released

    def _give_up(self, key: tuple[_Origin, int], sets: int | None = None) -> None:
        self._lose(key[0].address, "data was left out, as its template did not come", len(self._release(key, sets)))

    def _take_records(self, exporter: _Exporter, template: Template, body: bytes, header: _Header) -> None:
        if template.options:
            if template.has(Element.BOOT_MS, *STATING) and (flat := template.flatten(body)):
                self._spend_layout()
                self._take_options(exporter, Records(template, flat))
        elif not describes_flows(template):
            self._lose(exporter.origin.address, "records were left out, as they name no IP addresses")
        elif flat := template.flatten(body):
            if (group := self._groups.get((exporter, id(template)))) is None:
                self._spend_layout()
                group = self._groups[exporter, id(template)] = _Group(exporter, template)
            self._turn += 1
            group.bodies.append(flat)
            group.headers.append(header)
            group.turns.append(self._turn)

    def _spend_layout(self) -> None:
        if not self._layouts_left:
            raise ValueError("it uses too many different templates")
        self._layouts_left -= 1

    def _take_options(self, exporter: _Exporter, options: Records) -> None:
        rates = announced_rates(options)
        boot = int(options.number(Element.BOOT_MS)[-1]) / 1e3 or exporter.clock.boot
        if exporter.samplers.contradicts(rates) or exporter.clock.boot not in (None, boot):
            self._decode_groups()  # What came before was written under the old values.
        exporter.samplers.learn(rates)
        exporter.clock.boot = boot

    def _decode_groups(self) -> None:
        groups, self._groups = self._groups, {}
        for group in groups.values():
            records = Records(group.template, b"".join(group.bodies))
            counts = [len(body) // group.template.size for body in group.bodies]
            headers = np.repeat(np.array(group.headers).T, counts, axis=1)
            flows, rows = to_flows(records)
            packets = np.zeros(len(records))
            packets[rows] = flows.packets + flows.reply_packets
            time, duration = group.exporter.clock.place(records, packets, headers[:-1])
            sampling = np.where(headers[-1] > 0, headers[-1], group.exporter.samplers.rates(records, self._sampling))
            flows = flows.replace(time=time[rows], duration=duration[rows], sampling=sampling[rows].astype(np.uint32))
            self._decoded.append((flows, np.repeat(group.turns, counts)[rows]))

    def _lose(self, address: str, cause: str, count: int = 1) -> None:
        self.unusable[cause] += count
        self._warn(f"exporter {address}: {cause}")

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < MAX_WARNINGS:
            self._warned.add(text)
            log.warning("%s", text)
