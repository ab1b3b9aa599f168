"""The paced packet sender behind `Host.send`. It can send only on rig0, which exists only in the tests' namespaces."""

import ctypes
import ipaddress
import json
import socket
import sys
import time

import numpy as np

MAX_SECONDS = 120
MAX_RATE = 2_000_000
BATCH = 4096  # Packets built at once.
BURST = 256  # Packets a system call.

# struct mmsghdr and struct iovec, where a pointer and a size_t are both one word.
MESSAGE_WORDS, IOV, IOV_LENGTH = 8, 2, 3


def octets(values, width):
    """Numbers as big-endian bytes, of shape (n, width)."""
    return np.asarray(values).astype(f">u{width}").reshape(-1, 1).view(np.uint8)


def checksum(*parts):
    total = sum(np.ascontiguousarray(part).view(">u2").sum(axis=1, dtype=np.int64) for part in parts)
    return octets(0xFFFF - total % 0xFFFF, 2)


def build(random, kind, target, port, source, size, mac):
    """Ethernet frames of shape (BATCH, length), with right checksums so that the victim answers."""
    target = ipaddress.ip_address(target)
    width, header = (4, 20) if target.version == 4 else (16, 40)
    proto = {"syn": 6, "ack": 6, "udp": 17, "icmp": 1 if target.version == 4 else 58}[kind]
    length = (20 if proto == 6 else 8) + size + size % 2
    frames = np.zeros((BATCH, 14 + header + length), np.uint8)
    frames[:, :14] = list(bytes.fromhex(mac.replace(":", "") + "020000000002" + ("0800" if width == 4 else "86dd")))
    ip, body = frames[:, 14 : 14 + header], frames[:, 14 + header :]

    ends = ip[:, -2 * width :]
    ends[:, width:] = list(target.packed)
    if source:
        ends[:, :width] = list(ipaddress.ip_address(source).packed)
    else:
        ends[:, :width] = random.integers(1, 255, (BATCH, width))
        ends[:, 0] = random.integers(11, 100, BATCH) if width == 4 else 0x2A
    if width == 4:
        ip[:, 0], ip[:, 2:4], ip[:, 8], ip[:, 9] = 0x45, octets(header + length, 2), 64, proto
        ip[:, 4:6] = random.integers(0, 256, (BATCH, 2))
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
            body[:, 4:8] = random.integers(0, 256, (BATCH, 4))
            body[:, 12], body[:, 13], body[:, 14], place = 0x50, (0x02 if kind == "syn" else 0x10), 0xFF, 16
    pseudo_header = () if proto == 1 else (ends, octets(proto, 2), octets(length, 2))
    body[:, place : place + 2] = checksum(body, *pseudo_header)
    return frames


def send(rate, seconds, **shape):
    assert 0 < seconds <= MAX_SECONDS and 0 < rate <= MAX_RATE
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    link.bind(("rig0", 0))
    sendmmsg = ctypes.CDLL(None, use_errno=True).sendmmsg
    sendmmsg.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]
    random = np.random.default_rng()
    frames = build(random, **shape)
    vectors, messages = np.zeros((BATCH, 2), np.uintp), np.zeros((BATCH, MESSAGE_WORDS), np.uintp)
    vectors[:, 0], vectors[:, 1] = frames.ctypes.data + np.arange(BATCH) * frames.shape[1], frames.shape[1]
    messages[:, IOV], messages[:, IOV_LENGTH] = vectors.ctypes.data + np.arange(BATCH) * vectors.strides[0], 1

    start, began, done, total = time.time(), time.monotonic(), 0, round(rate * seconds)
    # A sender that was kept from the CPU may catch up, but not for ever.
    while done < total and (elapsed := time.monotonic() - began) < seconds + 2:
        due = min(int(elapsed * rate) + 1, total) - done
        if due <= 0 or (due < min(BURST, rate / 1000) and done + due < total):
            time.sleep(0.0005)
            continue
        place = done % BATCH
        first = messages.ctypes.data + place * messages.strides[0]
        count = sendmmsg(link.fileno(), first, min(due, BURST, BATCH - place), 0)
        done += max(count, 0)
        if count > 0 and done % BATCH == 0:
            frames[:] = build(random, **shape)
    return {"sent": done, "start": start, "seconds": time.monotonic() - began}


if __name__ == "__main__":
    print(json.dumps(send(**json.loads(sys.argv[1]))))
