"""The paced packet sender behind `Host.send`. It can send only on rig0, which exists only in the tests' namespaces."""

import contextlib
import ipaddress
import json
import mmap
import socket
import struct
import sys
import time

import numpy as np

MAX_SECONDS = 120
MAX_RATE = 2_000_000
BATCH = 4096  # Packets built at once.
BURST = 256  # Packets a system call.

SOL_PACKET, VERSION, TX_RING, VNET_HEADER = 263, 10, 13, 15
TPACKET_V2, TO_SEND = 1, 1
# A slot of the ring holds a struct tpacket2_hdr, a struct virtio_net_hdr and the frame.
SLOT_HEADER_BYTES, VNET_BYTES = 32, 10


def octets(values, width):
    """Numbers as big-endian bytes, of shape (n, width)."""
    return np.asarray(values).astype(f">u{width}").reshape(-1, 1).view(np.uint8)


def checksum(*parts):
    high, low = (sum(part[:, half::2].sum(axis=1, dtype=np.uint32) for part in parts) for half in (0, 1))
    return octets(0xFFFF - (256 * high + low) % 0xFFFF, 2)


def noise(random, width, low=0, high=256):
    """Random bytes of shape (BATCH, width)."""
    return random.integers(low, high, (width, BATCH), np.uint8).T


def build(random, kind, target, port, source, size, mac):
    """Ethernet frames of shape (BATCH, length), with right checksums so that the victim answers."""
    target = ipaddress.ip_address(target)
    width, header = (4, 20) if target.version == 4 else (16, 40)
    proto = {"syn": 6, "ack": 6, "udp": 17, "icmp": 1 if target.version == 4 else 58}[kind]
    length = (20 if proto == 6 else 8) + size + size % 2
    frames = np.zeros((BATCH, 14 + header + length), np.uint8, order="F")  # It is filled a column at a time.
    frames[:, :14] = list(bytes.fromhex(mac.replace(":", "") + "020000000002" + ("0800" if width == 4 else "86dd")))
    ip, body = frames[:, 14 : 14 + header], frames[:, 14 + header :]

    ends = ip[:, -2 * width :]
    ends[:, width:] = list(target.packed)
    if source:
        ends[:, :width] = list(ipaddress.ip_address(source).packed)
    else:
        ends[:, :width] = noise(random, width, 1, 255)
        ends[:, :1] = noise(random, 1, 11, 100) if width == 4 else 0x2A
    if width == 4:
        ip[:, 0], ip[:, 2:4], ip[:, 8], ip[:, 9] = 0x45, octets(header + length, 2), 64, proto
        ip[:, 4:6] = noise(random, 2)
        ip[:, 10:12] = checksum(ip)
    else:
        ip[:, 0], ip[:, 4:6], ip[:, 6], ip[:, 7] = 0x60, octets(length, 2), proto, 64

    if kind == "icmp":
        body[:, 0], body[:, 4:6], place = (8 if width == 4 else 128), octets(1, 2), 2
    else:
        body[:, 0:2] = octets(40000 if source else random.integers(1024, 65536, BATCH), 2)
        body[:, 2:4] = octets(port, 2)
        if kind == "udp":
            body[:, 4:6], place = octets(length, 2), 6
        else:
            body[:, 4:8] = noise(random, 4)
            body[:, 12], body[:, 13], body[:, 14], place = 0x50, (0x02 if kind == "syn" else 0x10), 0xFF, 16
    pseudo_header = () if proto == 1 else (ends, octets(proto, 2), octets(length, 2))
    body[:, place : place + 2] = checksum(body, *pseudo_header)
    return frames


class Link:
    """A transmit ring of BATCH frames on rig0. It costs the kernel less than sendmmsg."""

    def __init__(self, length):
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.bind(("rig0", 0))
        start = SLOT_HEADER_BYTES + VNET_BYTES
        slot = 1 << (start + length).bit_length()
        block = max(slot, mmap.PAGESIZE)
        self._socket.setsockopt(SOL_PACKET, VERSION, TPACKET_V2)
        self._socket.setsockopt(SOL_PACKET, VNET_HEADER, 1)
        self._socket.setsockopt(SOL_PACKET, TX_RING, struct.pack("4I", block, BATCH * slot // block, slot, BATCH))
        slots = np.frombuffer(mmap.mmap(self._socket.fileno(), BATCH * slot), np.uint8).reshape(BATCH, slot)
        self.frames, self._status = slots[:, start : start + length], slots.view(np.uint32)[:, 0]
        slots.view(np.uint32)[:, 1] = VNET_BYTES + length
        # With the whole frame declared a header, the kernel copies it at once, and lends no page of the ring.
        slots.view(np.uint16)[:, SLOT_HEADER_BYTES // 2 + 1] = length

    def send(self, place, count):
        """Send frames from `place`, where the last call ended. Returns how many went, which is none on a dead link."""
        status = self._status[place : place + count]
        status[:] = TO_SEND
        with contextlib.suppress(OSError):
            self._socket.send(b"")
        left = status == TO_SEND
        status[left] = 0
        return len(status) - int(left.sum())


def send(rate, seconds, **shape):
    assert 0 < seconds <= MAX_SECONDS and 0 < rate <= MAX_RATE
    random = np.random.default_rng()
    frames = build(random, **shape)
    link = Link(frames.shape[1])
    link.frames[:] = frames

    start, began, done, total = time.time(), time.monotonic(), 0, round(rate * seconds)
    # A sender that was kept from the CPU may catch up, but not for ever.
    while done < total and (elapsed := time.monotonic() - began) < seconds + 2:
        due = min(int(elapsed * rate) + 1, total) - done
        if due <= 0 or (due < min(BURST, rate / 1000) and done + due < total):
            time.sleep(0.0005)
            continue
        count = link.send(done % BATCH, min(due, BURST))
        done += count
        if count and done % BATCH == 0:
            link.frames[:] = build(random, **shape)
    return {"sent": done, "start": start, "seconds": time.monotonic() - began}


if __name__ == "__main__":
    print(json.dumps(send(**json.loads(sys.argv[1]))))
