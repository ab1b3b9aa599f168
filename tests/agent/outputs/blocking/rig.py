"""A gateway with a site behind it and a few parties in front, all in namespaces. The blocking benchmark uses it too."""

import contextlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tests.network import GATEWAY_MAC, LAN, VICTIM, VICTIM6, WAN, Network
from tests.running import Running

# Further addresses of the attacker's namespace, whose first is the gateway's next hop; and one of the victim's.
CLIENT, RESOLVER, BOT, REMOTE = "203.0.113.50", "203.0.113.53", "203.0.113.66", "203.0.113.99"
CLIENT6, BOT6 = "2001:db8:1::50", "2001:db8:1::66"
NEIGHBOUR = "192.168.7.3"
PATIENCE = 4  # Seconds for a request.
LINE_BPS = 250_000

_VICTIM_MAC = "02:00:00:00:00:07"


class Rig(Network):
    """The victim answers on TCP port 80 and UDP port 9999, the resolver on UDP port 53, and REMOTE on UDP port 80."""

    def __init__(self, folder, *, nat=True):
        super().__init__(nat=nat)
        self.folder, self._stack = folder, contextlib.ExitStack()

    def __enter__(self):
        super().__enter__()
        try:
            self.attacker.ip(*(f"address add {each}/24 dev rig0" for each in (CLIENT, RESOLVER, BOT, REMOTE)))
            self.attacker.ip(*(f"address add {each}/64 dev rig0 nodad" for each in (CLIENT6, BOT6)))
            self.victim.ip(f"address add {NEIGHBOUR}/24 dev rig0")
            self.attacker.ip(f"route add {NEIGHBOUR}/32 via {WAN}")
            self._serve(self.victim, _answer_connections, ("::", 80), socket.SOCK_STREAM)
            self._serve(self.attacker, _answer_queries, (RESOLVER, 53))
            self._serve(self.attacker, _answer_queries, (REMOTE, 80))
            self._serve(self.victim, _answer_queries, (VICTIM, 9999))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stack.close()
        super().__exit__()

    def settings(self, mode, more=""):
        (self.folder / "settings.toml").write_text(f'[block]\nmode = "{mode}"\n{more}')

    def agent(self, mode, *flags, more="", before=()):
        """Start the agent, in whose view alone RESOLVER is the name server."""
        self.settings(mode, more)
        (resolvers := self.folder / "resolv.conf").write_text(f"nameserver {RESOLVER}\n")
        private = ("unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/resolv.conf && exec "$@"', resolvers)
        flags = ("--config", self.folder / "settings.toml", *flags)
        return self._stack.enter_context(Running(self.folder, *flags, host=self.gateway, before=(*private, *before)))

    def bottleneck(self, queue_seconds):
        """Put a slow line before the victim's IPv4 address, beyond the gateway's sight. It takes 580 SYNs a second."""
        self.victim.ip(
            "address flush dev rig0",
            f"link add line0 type veth peer name line1 address {_VICTIM_MAC}",
            "link add switch type bridge",
            *(f"link set {each} master switch" for each in ("rig0", "line0")),
            *(f"link set {each} up" for each in ("switch", "line0", "line1")),
            f"address add {VICTIM}/24 dev line1",
            f"route add default via {LAN}",
            f"neighbour replace {LAN} lladdr {GATEWAY_MAC} dev line1",  # ARP would wait in the queue too.
        )
        self.gateway.ip(f"neighbour replace {VICTIM} lladdr {_VICTIM_MAC} dev lan0")
        line = f"rate {LINE_BPS}bit burst 1600 limit {round(LINE_BPS / 8 * queue_seconds)}"
        self.victim.run("tc", *f"qdisc add dev line0 root tbf {line}".split())

    def table(self):
        """The agent's table as nft lists it, or nothing."""
        present = "burstwatch" in self.gateway.run("nft", "list", "tables")
        return self.gateway.run("sh", "-c", "nft list table inet burstwatch || true") if present else ""

    def delivered(self):
        """The packets that have reached the victim's namespace."""
        return self.received(self.victim, "rig0")

    def received(self, host, interface):
        return int(host.run("cat", f"/sys/class/net/{interface}/statistics/rx_packets"))

    def requests(self, count=20, source=CLIENT):
        """Make requests to the victim's web server, 10 a second. Returns the seconds that each good one took."""
        target = VICTIM6 if ":" in source else self.public
        return self._ask(self.attacker, source, (target, 80), socket.SOCK_STREAM, count)

    def queries(self, host, source, server, count=10):
        """The same over UDP, with no second try."""
        return self._ask(host, source, server, socket.SOCK_DGRAM, count)

    @contextlib.contextmanager
    def connecting(self, source, rate=200, seconds=60):
        """Keep opening real connections to the victim, without waiting for them."""
        stop, target = threading.Event(), (VICTIM6 if ":" in source else self.public, 80)

        def connect():
            began, waiting = time.monotonic(), []
            with self.attacker.inside():
                for number in range(rate * seconds):
                    if stop.wait(max(began + number / rate - time.monotonic(), 0)):
                        break
                    waiting.append(sock := _socket(source, socket.SOCK_STREAM))
                    sock.setblocking(False)
                    sock.connect_ex(target)
                    if len(waiting) > rate // 10:
                        waiting.pop(0).close()
            for sock in waiting:
                sock.close()

        (thread := threading.Thread(target=connect)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def _ask(self, host, source, server, kind, count):
        def ask(number):
            time.sleep(number / 10)
            with host.inside(), _socket(source, kind) as sock, contextlib.suppress(OSError):
                began = time.monotonic()
                sock.settimeout(PATIENCE)
                sock.connect(server)
                sock.send(b"ask")
                if sock.recv(16) == b"answer" and (took := time.monotonic() - began) < PATIENCE:
                    return took
            return None

        with ThreadPoolExecutor(count) as pool:
            return [took for took in pool.map(ask, range(count)) if took is not None]

    def _serve(self, host, answer, address, kind=socket.SOCK_DGRAM):
        with host.inside():
            sock = _socket(address[0], kind, address[1])
        sock.settimeout(0.2)
        if kind == socket.SOCK_STREAM:
            sock.listen(1024)
        stop = threading.Event()

        def serve():
            with sock:
                while not stop.is_set():
                    with contextlib.suppress(OSError):
                        answer(sock)

        (thread := threading.Thread(target=serve)).start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)


def _socket(address, kind, port=0):
    sock = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    sock.bind((address, port))
    return sock


def _answer_connections(listener):
    with listener.accept()[0] as connection:
        connection.send(b"answer")
        connection.shutdown(socket.SHUT_WR)


def _answer_queries(sock):
    query, client = sock.recvfrom(16)
    if query == b"ask":
        sock.sendto(b"answer", client)
