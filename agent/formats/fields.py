"""Reads a flow log's columns by their names, and keeps account of the cells that cannot be read."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ICMP, ICMPV6, NO_FLAGS, TCP, Flows
from burstwatch.agent.formats.address_text import parse_addresses
from burstwatch.agent.formats.dates import parse_dates
from burstwatch.agent.formats.frames import HAS_PORTS
from burstwatch.agent.formats.numerals import is_missing
from burstwatch.agent.formats.table import Rows, distinct, plain_name
from burstwatch.config.errors import InputError

Names = tuple[str, ...]

UNKNOWN = -1
NOT_IP = -2
_LARGEST_COUNT = 2.0**53  # Exact in a float, and far from overflowing a sum.
_LATEST_TIME = 2.0**33  # In the year 2242.
_COARSE_TIME = re.compile(r"^\d[.,]\d{1,6}e\+?(09|1\d)$|^[^:]*\d:\d\d(?![:\d])", re.IGNORECASE)
_PROTOCOLS = {
    "ip": 0, "hopopt": 0, "unknowntransport": 0, "icmp": 1, "igmp": 2, "ipip": 4, "ipencap": 4, "tcp": 6, "udp": 17,
    "dccp": 33, "ipv6": 41, "ipv6frag": 44, "frag6": 44, "rsvp": 46, "gre": 47, "esp": 50, "ah": 51, "eigrp": 88,
    "ospf": 89, "pim": 103, "vrrp": 112, "l2tp": 115, "sctp": 132, "udplite": 136,
    **dict.fromkeys(("icmp6", "icmpv6", "ipv6icmp"), 58),
    **dict.fromkeys(("rtp", "rtcp", "udt"), 17),  # Argus names what it finds inside UDP.
    **dict.fromkeys(("arp", "rarp", "man", "llc", "lldp", "stp", "ipxspx", "loop"), NOT_IP),
}  # fmt: skip
# Argus prints a port's name unless it is told not to.
_PORTS = {
    "ftp": 21, "ssh": 22, "telnet": 23, "smtp": 25, "domain": 53, "dns": 53, "bootps": 67, "bootpc": 68,
    "http": 80, "www": 80, "pop3": 110, "ntp": 123, "netbiosns": 137, "imap": 143, "snmp": 161, "ldap": 389,
    "https": 443, "microsoftds": 445, "ssdp": 1900, "mdns": 5353,
}  # fmt: skip


class Fields:
    """A row without a time or an address is left out. Any other unreadable cell counts as unknown, with a warning."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.kept = np.ones(len(rows), bool)

    def has(self, *names: str) -> bool:
        """Whether there is a column with any of these names."""
        return self.rows.find(*names) is not None

    def time(self, names: Names, *, usual_order: str | None = None, usual_unit: str | None = None) -> Column:
        """Epoch seconds."""
        column = self._require(names, "time")
        times, spelled = self.rows.times_or_nan(column, usual_order=usual_order, usual_unit=usual_unit)
        usable = np.abs(times) < _LATEST_TIME
        self._leave_out(column, ~spelled, "is not a time such as 2024-03-14 09:00:00")
        self._leave_out(column, ~usable, "is not a possible time")
        if usable.any() and _is_coarse(self.rows.cells(column)[usable.argmax()]):
            fault = "has lost its seconds, as in a spreadsheet, so rates will look too high"
            self.rows.note("read with such a time", column, np.flatnonzero(self.kept), fault)
        return np.where(usable, times, 0.0)

    def until(self, names: Names, start: Column) -> Column:
        """The seconds from `start` to the times in a column, or 0."""
        if (column := self.rows.find(*names)) is None:
            return np.zeros(len(start))
        seconds = self.rows.times_or_nan(column)[0] - start
        return np.maximum(self._or_default(column, seconds, np.abs(seconds) < _LATEST_TIME, 0), 0)

    def address(self, names: Names, meaning: str) -> Column:
        """Addresses of shape (n, 2)."""
        column = self._require(names, meaning)
        cells, places = distinct(self.rows.text(column))
        found, usable = parse_addresses(cells)
        self._leave_out(column, ~usable[places], "is not an IP address")
        return found.take(places, axis=0)

    def seconds(self, names: Names, per_second: float = 1.0) -> Column:
        """A duration, or 0. Meters write a slightly negative one for packets that came out of order."""
        if (column := self.rows.find(*names)) is None:
            return np.zeros(len(self.rows))
        seconds = self.rows.numbers_or_nan(column, whole=per_second > 1) / per_second
        if np.isnan(seconds[0]) and ":" in self.rows.text(column)[0]:  # Newer nfdump writes 00:00:01.500.
            seconds = parse_dates(self.rows.text(column), "dmy")[0]
        return np.maximum(self._or_default(column, seconds, np.abs(seconds) < _LATEST_TIME, 0), 0)

    def count(self, names: Names, default: int = 0, largest: float = _LARGEST_COUNT) -> Column:
        """Whole numbers from 0."""
        if (column := self.rows.find(*names)) is None:
            return np.full(len(self.rows), default, np.int64)
        values = np.rint(self.rows.numbers_or_nan(column, whole=True))
        return self._or_default(column, values, (values >= 0) & (values <= largest), default).astype(np.int64)

    def port(self, names: Names) -> Column:
        """Port numbers, or UNKNOWN."""
        if (column := self.rows.find(*names)) is None:
            return np.full(len(self.rows), UNKNOWN)
        values = self.rows.numbers_or_nan(column, whole=True)
        if ((values >= 0) & (values <= 0xFFFF) & (values == np.rint(values))).all():
            return values.astype(np.int64)
        return self.coded(names, _port)

    def protocol(self, names: Names) -> Column:
        """IP protocol numbers, or 0. Rows of other protocols than IP are left out."""
        proto = self.coded(names, _protocol)
        if (column := self.rows.find(*names)) is not None and (proto == NOT_IP).any():
            rows = np.flatnonzero((proto == NOT_IP) & self.kept)
            self.rows.note("of other protocols left out", column, rows, "is not IP")
            self.kept[rows] = False
        return np.where(proto < 0, 0, proto)

    def coded(self, names: Names, code: Callable[[str], int]) -> Column:
        """A column of few different words as numbers, or UNKNOWN. `code` raises ValueError for a word it lacks."""
        if (column := self.rows.find(*names)) is None:
            return np.full(len(self.rows), UNKNOWN)
        cells, places = distinct(self.rows.text(column))
        values = np.array([_code_or_nan(code, cell) for cell in cells])[places]
        return self._or_default(column, values, ~np.isnan(values), UNKNOWN).astype(np.int64)

    def flows(
        self, time: Column, *, src: Column, proto: Column, sport: Column, dport: Column, flags: ArrayLike,
        reply_flags: ArrayLike = 0, traits: ArrayLike = 0, **columns: ArrayLike,
    ) -> Flows:  # fmt: skip
        """The rows that are kept, with each field made to mean what `Flows` says. `flags` may be UNKNOWN."""
        proto = np.where((proto == ICMP) & ~addresses.is_ipv4(src), ICMPV6, proto)
        has_ports = HAS_PORTS[proto] | (proto == 0)
        has_flags = (proto == TCP) | is_icmp(proto)
        is_known = np.asarray(flags) >= 0
        flows = Flows.of(
            time,
            src=src,
            proto=proto,
            sport=np.maximum(sport, 0) * has_ports,
            dport=np.maximum(dport, 0) * has_ports,
            flags=np.where(has_flags & is_known, flags, 0),
            reply_flags=np.where(has_flags & is_known, np.maximum(reply_flags, 0), 0),
            traits=np.where(has_flags & ~is_known, NO_FLAGS, 0) | np.asarray(traits),
            **columns,
        )
        return flows if self.kept.all() else flows[self.kept]

    def _require(self, names: Names, meaning: str) -> int:
        if (column := self.rows.find(*names)) is None:
            examples = " or ".join(map(repr, names[:2]))
            raise InputError(f"{self.rows.faults.name}: no column for the {meaning}, such as {examples}")
        return column

    def _leave_out(self, column: int, wrong: Column, fault: str) -> None:
        if len(rows := np.flatnonzero(wrong & self.kept)):
            self.kept[rows] = False
            self.rows.faults.bad_rows(
                int(self.rows.lines[rows[0]]), self.rows.describe(column, rows[0], fault), len(rows)
            )

    def _or_default(self, column: int, values: Column, usable: Column, default: int) -> Column:
        if usable.all():
            return values
        wrong = self.rows.filled(column, np.flatnonzero(~usable & self.kept))
        self.rows.note("read without such a cell", column, wrong, "cannot be read")
        return np.where(usable, values, default)


def is_icmp(proto: Column) -> Column:
    """Which protocols are ICMP, of either version."""
    found: Column = (proto == ICMP) | (proto == ICMPV6)
    return found


def whole_number(cell: str, largest: int) -> int:
    """A number in decimal or with 0x, which a spreadsheet may have given a fraction of zeros. Raises ValueError."""
    value = int(cell, 16) if cell[:2].lower() == "0x" else float(cell.replace(",", "."))
    if not 0 <= value <= largest or value != int(value):
        raise ValueError(cell)
    return int(value)


def tcp_flags(letters: str) -> int:
    """TCP flags from their initials, in any order. Raises ValueError."""
    return sum({1 << "FSRPAUEC".index(letter) for letter in letters.upper() if letter not in ". -"})


def _is_coarse(time: object) -> bool:
    return isinstance(time, str) and _COARSE_TIME.search(time.strip()[:64]) is not None


def _code_or_nan(code: Callable[[str], int], cell: str) -> float:
    try:
        return UNKNOWN if is_missing(cell) else code(cell)
    except ValueError:
        return np.nan


def _protocol(cell: str) -> int:
    name = plain_name(cell[:32])
    return _PROTOCOLS[name] if name in _PROTOCOLS else whole_number(cell, 0xFF)


def _port(cell: str) -> int:
    if match := re.fullmatch(r"(\d{1,3})\.([1-9]?\d)", cell):  # nfdump's ICMP type and code, unless it is 80.0.
        return int(match[1]) if match[2] == "0" else (int(match[1]) & 0xFF) << 8 | int(match[2])
    if re.fullmatch(r"[1-9]\d?[.,\s]\d{3}", cell):
        cell = re.sub(r"\D", "", cell)
    return _PORTS.get(plain_name(cell[:32])) or whole_number(cell, 0xFFFF)
