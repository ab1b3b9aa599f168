"""A packet capture as flows, whichever its container."""

import logging
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.frames import Packets, decode_frames
from burstwatch.agent.formats.links import LINKS
from burstwatch.agent.formats.records import RecordFile
from burstwatch.config.errors import InputError

log = logging.getLogger(__name__)


class PacketStage(Protocol):
    """Makes flows of a capture's packets, in another way than one for one."""

    def decode(self, packets: Packets) -> Flows: ...

    def finish(self) -> Flows: ...


class Capture:
    """Decodes a container's frames, and accounts for those that cannot be read."""

    def __init__(self, name: str, container: RecordFile, stage: PacketStage | None) -> None:
        self._name = name
        self._container = container
        self._stage = stage
        self._frames = self._unreadable = self._on_unknown_links = 0
        self._unknown_link = 0

    def feed(self, data: bytes) -> Iterator[Flows]:
        """The flows that the next piece of the file completes."""
        for frames in self._container.feed(data):
            self._frames += len(frames.start)
            self._count_unknown(frames.link, len(frames.start))
            packets = decode_frames(frames)
            self._unreadable += packets.unreadable
            yield self._stage.decode(packets) if self._stage else packets.flows

    def finish(self) -> Iterator[Flows]:
        """The flows that were held back."""
        self._container.finish()
        if self._on_unknown_links:
            cause = f"link type {self._unknown_link} is not supported"
            if self._on_unknown_links == self._frames:
                raise InputError(f"{self._name}: {cause}; capture on an Ethernet, PPP or IP interface, or on `any`")
            log.warning("%s: left out %d of %d frames: %s", self._name, self._on_unknown_links, self._frames, cause)
        if self._unreadable:
            cause = "their IP header is malformed, or cut by the snap length"
            log.warning("%s: left out %d of %d frames: %s", self._name, self._unreadable, self._frames, cause)
        if self._stage:
            yield self._stage.finish()

    def _count_unknown(self, link: int | np.ndarray, frames: int) -> None:
        for kind in set(np.ravel(link).tolist()) - LINKS.keys():
            self._unknown_link = kind
            self._on_unknown_links += int(np.count_nonzero(np.broadcast_to(link, frames) == kind))
