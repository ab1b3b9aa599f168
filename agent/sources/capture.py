"""Packets from the host's interfaces."""

import errno
import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.frames import Frames, decode_frames
from burstwatch.agent.formats.links import ETHERNET, RAW_IP
from burstwatch.agent.sources.beat import Beat
from burstwatch.agent.sources.forwarding import Forwarding
from burstwatch.agent.sources.interfaces import Interface, Interfaces
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.agent.sources.overload import Overload
from burstwatch.agent.sources.ring import FRAME_BYTES, LEAVING, Ring
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network
from burstwatch.config.sources import MAX_INTERFACES

BATCH_SECONDS = 1.0  # On a quiet line. The detector judges whole seconds, so it gains nothing from more batches.
BATCH_FRAMES = 10000  # This many are read at once, whatever the time.
# The newest frames stay in the ring for this long, so that a packet's two copies are judged together.
HOLD_SECONDS, HOLD_FRAMES = 0.05, 1024

_ETHERNET_HARDWARE, _LOOPBACK_HARDWARE = 1, 772

log = logging.getLogger(__name__)


class Capture(Source):
    """Watches the named interfaces, or with no names the WAN and LAN ones, as they come and go."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.delivered = time.time()
        self._names = tuple(dict.fromkeys(names))
        self._interfaces = Interfaces()
        try:
            self._ring = Ring()
        except OSError as error:
            self._interfaces.close()
            remedy = ": run as root, or grant CAP_NET_RAW" if error.errno in (errno.EPERM, errno.EACCES) else ""
            raise InputError(f"cannot capture packets: {error.strerror}{remedy}") from None
        self._forwarding = Forwarding()
        self._overload = Overload("packets")
        self._beat = Beat(BATCH_SECONDS, HOLD_SECONDS)
        self._problems: tuple[str, ...] = ()
        self.watched: list[Interface] = []
        self._attach()
        if self._names and not self.watched:
            known = ", ".join(self._interfaces.by_name)
            self.close()
            raise InputError(f"no interface is named {' or '.join(self._names)}; this host has {known}")
        self._report()

    def descriptors(self) -> list[int]:
        return [self._ring.bell.fileno()]

    def timeout(self) -> float:
        return self._beat.remaining()

    def read(self) -> Flows:
        self._ring.hush()
        if self._beat.struck():
            if self._interfaces.refresh():
                self._attach()
                self._report()
        elif not self._ring.holds(BATCH_FRAMES):
            return Flows.empty()
        now = time.time()
        numbers = self._ring.waiting()
        # Besides the count, the system call gives the memory barrier between a frame's status and its content.
        dropped = self._ring.dropped()
        flows = self._take(numbers, dropped, now) if len(numbers) else Flows.empty()
        self.delivered = now - HOLD_SECONDS
        return self._overload.fit(flows, 1 + dropped / max(len(numbers), 1))

    def health(self) -> SourceHealth:
        return self._overload.health(*self._problems)

    def local_networks(self) -> Sequence[Network]:
        loopback = [address.network for each in self.watched if each.loopback for address in each.addresses]
        return (*self._interfaces.local_networks(), *loopback)

    def close(self) -> None:
        self._ring.close()
        self._interfaces.close()

    def _attach(self) -> None:
        present = self._interfaces.by_name
        chosen = (
            [present[name] for name in self._names if name in present] if self._names else self._interfaces.routed()
        )
        indexes = {each.index for each in chosen}
        # A bridge or a bond shows what its ports do.
        self.watched = [each for each in chosen if each.master not in indexes][:MAX_INTERFACES]
        self._ring.listen([each.index for each in self.watched], plain_only=not self._names)
        # A mirror port gets other hosts' frames, and a bridge passes them by, unless it is promiscuous.
        self._ring.overhear({each.index for each in self.watched if self._names and not each.loopback})
        names = self._names or [each.name for each in self.watched]
        self.name = f"interface{'s' * (len(names) > 1)} {', '.join(names)}" if names else "no interface yet"

    def _report(self) -> None:
        present = self._interfaces.by_name
        problems = [f"interface {name} does not exist: waiting for it" for name in self._names if name not in present]
        down = [each for each in self.watched if not each.up]
        if self._names or len(down) == len(self.watched):  # Hosts have idle bridges that nobody asked us to watch.
            problems += [f"interface {each.name} is down" for each in down]
        if not self._names and not self.watched:
            problems.append("no interface has an address yet: waiting for one")
        if not self._names and len(self._interfaces.routed()) > MAX_INTERFACES:
            problems.append(f"only the first {MAX_INTERFACES} interfaces are watched: name the ones that matter")
        for problem in problems:
            if problem not in self._problems:
                log.warning("%s", problem)
        if self._problems and not problems:
            log.info("watching %s", self.name)
        self._problems = tuple(problems)

    def _take(self, numbers: Column, dropped: int, now: float) -> Flows:
        packets = decode_frames(self._frames(numbers))
        times = packets.frames.time
        # A frame from the future was stamped before the clock jumped back, and has waited long enough.
        taken = len(numbers) - int(np.count_nonzero(np.abs(times[-HOLD_FRAMES:] - now) < HOLD_SECONDS))
        leaving = self._ring.field("direction", numbers[packets.rows]) == LEAVING
        count = int(np.searchsorted(packets.rows, taken))
        kept = np.flatnonzero(self._forwarding.originals(packets.flows, leaving, count))
        flows = packets.flows[:count] if len(kept) == count else packets.flows[kept]
        if self.on_packets and len(flows):
            places = {name: getattr(packets, name)[kept] for name in ("rows", "network", "transport", "end")}
            self.on_packets(replace(packets, flows=flows, **places))
        self._ring.release(numbers[:taken])
        self._overload.count(taken, dropped)
        if dropped and times[0] < times[-1] < now:
            # The lost packets came after these, so the sample stands for that time too, and is spread over it.
            stretch = min(1 + dropped / len(numbers), (now - times[0]) / (times[-1] - times[0]))
            flows = flows.replace(time=times[0] + (flows.time - times[0]) * stretch)
        return flows

    def _frames(self, numbers: Column) -> Frames:
        field = self._ring.field
        hardware, start = field("hardware", numbers), field("link_start", numbers).astype(np.intp)
        is_ethernet = (hardware == _ETHERNET_HARDWARE) | (hardware == _LOOPBACK_HARDWARE)
        link: int | Column = ETHERNET
        skipped: int | Column = 0
        if not is_ethernet.all():  # PPP, tunnels and modems: the kernel knows where IP begins.
            link = np.where(is_ethernet, ETHERNET, RAW_IP)
            skipped = np.where(is_ethernet, 0, field("network_start", numbers) - start)
        return Frames(
            buffer=self._ring.memory,
            start=numbers * FRAME_BYTES + start + skipped,
            length=field("captured", numbers).astype(np.intp) - skipped,
            wire_length=field("length", numbers).astype(np.intp) - skipped,
            time=field("seconds", numbers) + field("nanoseconds", numbers) * 1e-9,
            link=link,
        )
