"""An AF_PACKET socket with a TPACKET_V2 ring. Its frames have one size, so numpy views them with no loop."""

import contextlib
import ctypes
import mmap
import socket
import struct
from collections.abc import Collection

import numpy as np

from burstwatch.agent.columns import Column

FRAME_BYTES = 192  # The kernel's header, and then 126 bytes of an Ethernet frame.
FRAMES = 48000  # 9 MB, which lasts 0.16 s at 300,000 packets/s.
# The ring's own socket would wake its reader for every packet, and polling costs a quiet line its idle time. So a
# second socket, the bell, takes one packet in this many at random. It stays silent for 38,000 once in 10^8 times.
BELL_EVERY = 2048
LEAVING = 4  # The `direction` of a packet that this host sends or forwards.

# struct tpacket2_hdr, and the struct sockaddr_ll behind it.
_FIELDS = {
    "status": ("u4", 0),
    "length": ("u4", 4),
    "captured": ("u4", 8),
    "link_start": ("u2", 12),
    "network_start": ("u2", 14),
    "seconds": ("u4", 16),
    "nanoseconds": ("u4", 20),
    "ethertype": (">u2", 34),
    "hardware": ("u2", 40),
    "direction": ("u1", 42),
}
_FRAME = np.dtype(
    {
        "names": list(_FIELDS),
        "formats": [form for form, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
        "itemsize": FRAME_BYTES,
    }
)
_BLOCK_PAGES = 15  # Frames fill it exactly, so that they are evenly spaced across blocks.
_FILLED = 1

_SOL_PACKET, _EVERY_PROTOCOL, _ATTACH_FILTER = 263, 3, 26
_ADD_MEMBERSHIP, _DROP_MEMBERSHIP, _RX_RING, _STATISTICS, _VERSION = 1, 2, 5, 6, 10
_TPACKET_V2, _PROMISCUOUS = 1, 1

# Classic BPF: opcodes, and the places at which the kernel offers facts about a packet.
_LOAD, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x20, 0x15, 0x45, 0x06
_ETHERTYPE, _DIRECTION, _INTERFACE, _HARDWARE = (0xFFFFF000 + at for at in (0, 4, 8, 28))
_VLAN, _HAS_VLAN, _RANDOM = (0xFFFFF000 + at for at in (44, 48, 56))
_LOOPBACK_HARDWARE, _IPV4, _IPV6 = 772, 0x0800, 0x86DD

Code = list[tuple[int, int, int, int]]  # Lines of (opcode, lines to skip if true, lines to skip if false, value).
_SELDOM: Code = [(_LOAD, 0, 0, _RANDOM), (_IF_ANY_BIT, 0, 1, BELL_EVERY - 1), (_RETURN, 0, 0, 0)]


class Ring:
    """One ring serves every interface, so that packets stay in order, and interfaces may come and go."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_EVERY_PROTOCOL))
        self.bell = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_EVERY_PROTOCOL))
        self.bell.setblocking(False)
        self._promiscuous: set[int] = set()
        self._next = 0
        try:
            self.listen((), plain_only=False)
            block = _BLOCK_PAGES * mmap.PAGESIZE
            blocks = -(-FRAMES * FRAME_BYTES // block)
            self._size = blocks * block // FRAME_BYTES
            self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
            self._socket.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("4I", block, blocks, FRAME_BYTES, self._size))
            self.memory: Column = np.frombuffer(mmap.mmap(self._socket.fileno(), blocks * block), np.uint8)
        except OSError:
            self._socket.close()
            self.bell.close()
            raise
        self._frames = self.memory.view(_FRAME)
        self._status = self._frames["status"]
        self.dropped()

    def listen(self, interfaces: Collection[int], *, plain_only: bool) -> None:
        """Capture on the interfaces with these indexes. `plain_only` leaves VLANs and PPPoE to their own interfaces."""
        code = _filter(interfaces, plain_only)
        _attach(self._socket, code)
        _attach(self.bell, _SELDOM + code)

    def hush(self) -> None:
        """Silence the bell, until about BELL_EVERY more packets have come."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self.bell.recv(1)

    def overhear(self, interfaces: set[int]) -> None:
        """Keep these interfaces, and no others, promiscuous."""
        for index in interfaces ^ self._promiscuous:
            change = _ADD_MEMBERSHIP if index in interfaces else _DROP_MEMBERSHIP
            try:
                self._socket.setsockopt(_SOL_PACKET, change, struct.pack("iHH8x", index, _PROMISCUOUS, 0))
            except OSError:  # It has just vanished, and its membership with it.
                continue
        self._promiscuous = interfaces

    def holds(self, count: int) -> bool:
        """Whether about `count` frames wait."""
        return bool(self._status[(self._next + count - 1) % self._size] & _FILLED)

    def waiting(self) -> Column:
        """The numbers of the frames that wait, oldest first."""
        reach = 64
        while reach < self._size and self.holds(reach):
            reach = min(2 * reach, self._size)
        numbers = np.arange(self._next, self._next + reach)
        numbers[self._size - self._next :] -= self._size
        empty = self._status[numbers] & _FILLED == 0
        return numbers[: empty.argmax()] if empty.any() else numbers

    def field(self, name: str, numbers: Column) -> Column:
        """One field of these frames' headers."""
        values: Column = self._frames[name][numbers]
        return values

    def release(self, numbers: Column) -> None:
        """Hand the oldest frames back to the kernel."""
        self._status[numbers] = 0
        self._next = (self._next + len(numbers)) % self._size

    def dropped(self) -> int:
        """Packets that found the ring full since this was last asked."""
        drops: int = struct.unpack("2I", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        return drops

    def close(self) -> None:
        """Stop capturing. The mapping, which holds the socket open too, goes with the last array that views it."""
        self._socket.close()
        self.bell.close()
        self.memory = np.zeros(0, np.uint8)
        self._frames = self.memory.view(_FRAME)
        self._status = self._frames["status"]


def _attach(receiver: socket.socket, code: Code) -> None:
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in code))
    receiver.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", len(code), ctypes.addressof(program)))


def _filter(interfaces: Collection[int], plain_only: bool) -> Code:
    refuse, accept = (_RETURN, 0, 0, 0), (_RETURN, 0, 0, FRAME_BYTES)
    code = [(_LOAD, 0, 0, _INTERFACE)]
    code += [(_IF_EQUAL, len(interfaces) - place, 0, index) for place, index in enumerate(interfaces)]
    code += [refuse]
    # Loopback shows every packet both leaving and arriving.
    code += [(_LOAD, 0, 0, _HARDWARE), (_IF_EQUAL, 0, 3, _LOOPBACK_HARDWARE)]
    code += [(_LOAD, 0, 0, _DIRECTION), (_IF_EQUAL, 0, 1, LEAVING), refuse]
    if plain_only:
        code += [(_LOAD, 0, 0, _ETHERTYPE), (_IF_EQUAL, 2, 0, _IPV4), (_IF_EQUAL, 1, 0, _IPV6), refuse]
        code += [
            (_LOAD, 0, 0, _HAS_VLAN),
            (_IF_EQUAL, 3, 0, 0),
            (_LOAD, 0, 0, _VLAN),
            (_IF_ANY_BIT, 0, 1, 0xFFF),
            refuse,
        ]
    return [*code, accept]
