"""burstwatch beside Debian's FastNetMon, both on their defaults, watching the same packets at the same time.

They run on a router between network namespaces that are joined to nothing else. It needs root, Debian's apt, iperf3,
nftables, two idle cores and five and a half minutes.
"""

import argparse
import contextlib
import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.fastnetmon_watchers import LAN_NETWORK, Watcher, burstwatch, start_fastnetmon
from benchmarks.measure import print_table
from tests.network import ATTACKER, WAN, Network, sent, wait_until

RATES = (200, 1_000, 10_000, 30_000, 100_000)
ONE_SOURCE = "198.51.100.9"
FLOODS = {
    "SYN, forged sources": {"kind": "syn", "port": 80},
    "UDP, one source": {"kind": "udp", "port": 9999, "source": ONE_SOURCE, "size": 512},
    "ping, one source": {"kind": "icmp", "source": ONE_SOURCE, "size": 56},
}
# As iperf3's flags, for a client on the LAN.
TRANSFERS = {
    "TCP download, 100 Mbit/s": "--reverse --bitrate 100M",
    "TCP download, 300 Mbit/s": "--reverse --bitrate 300M",
    "TCP download, 900 Mbit/s": "--reverse --bitrate 900M",
    "TCP upload, 300 Mbit/s": "--bitrate 300M",
    "UDP download, 300 Mbit/s": "--reverse --udp --bitrate 300M",
}
# A flood fills the way to its victim. Both watchers see every packet first, and the sender's core, which also does the
# forwarding and the answering, can reach the highest rate.
BOTTLENECK = """table ip bottleneck {
    chain arriving {
        type filter hook prerouting priority raw
        iifname wan0 limit rate over 10000/second burst 500 packets drop
    }
}"""
SECONDS = 12  # FastNetMon averages over 5 s, so by then it reads 91% of a steady rate.
PAUSE = 2  # An alarm that comes in the pause still counts.


@dataclass(frozen=True)
class Trial:
    """One flood or transfer. `cpu` is each watcher's share of a core."""

    name: str
    address: str
    start: float
    rate: float
    cpu: list[float]

    def delay(self, watcher: Watcher) -> float | None:
        """Seconds until the first alarm about this address."""
        return min((at - self.start for at, address in watcher.alarms() if address == self.address), default=None)


def flood(network: Network, rate: int, shape: dict[str, object], address: str) -> tuple[float, float]:
    """When it began, and the packets a second that were sent."""
    report = sent(network.attacker.send(target=address, rate=rate, seconds=SECONDS, **shape))
    return report["start"], report["sent"] / report["seconds"]


def transfer(network: Network, flags: str, address: str) -> tuple[float, float]:
    """When it began, and the Mbit/s that arrived."""
    server = network.attacker.start("iperf3", "--server", "--one-off", stdout=subprocess.DEVNULL)
    wait_until(lambda: network.attacker.listens(5201))
    start = time.time()
    words = ("iperf3", "--client", ATTACKER, "--bind", address, "--time", SECONDS, "--json", *flags.split())
    report = json.loads(network.victim.run(*words))
    server.wait(30)
    return start, report["end"]["sum_received"]["bits_per_second"] / 1e6


def fresh_hosts(network: Network) -> Iterator[str]:
    """A LAN address for each trial, since FastNetMon alarms on an address only once in half an hour."""
    for number in range(10, 250):
        address = LAN_NETWORK.replace("0/24", str(number))
        network.victim.ip(f"address add {address}/24 dev rig0")
        yield address


def measure(watchers: Sequence[Watcher], name: str, address: str, act: Callable[[str], tuple[float, float]]) -> Trial:
    before = [watcher.cpu() for watcher in watchers]
    start, rate = act(address)
    seconds = time.time() - start
    cpu = [(watcher.cpu() - earlier) / seconds for watcher, earlier in zip(watchers, before, strict=True)]
    time.sleep(PAUSE)
    return Trial(name, address, start, rate, cpu)


def silence(address: str) -> tuple[float, float]:
    start = time.time()
    time.sleep(SECONDS)
    return start, 0


def show(trials: Sequence[Trial], watchers: Sequence[Watcher], columns: tuple[str, str], without: str) -> None:
    header = [*columns, *(f"{watcher.name}: {what}" for what in ("alarm after", "CPU") for watcher in watchers)]
    rows = []
    for trial in trials:
        delays = [without if delay is None else f"{delay:.1f} s" for delay in map(trial.delay, watchers)]
        rows.append([trial.name, f"{float(f'{trial.rate:.3g}'):,.0f}", *delays, *(f"{cpu:.1%}" for cpu in trial.cpu)])
    print_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", help="not used")
    parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = stack.enter_context(Network())
        network.attacker.ip(f"route add {LAN_NETWORK} via {WAN}")
        for host in (network.attacker, network.victim):
            host.ip("link set rig0 gso_max_segs 1")  # Packets of a wire's size, and not of 64 KB.
        network.victim.serve(80)
        ours = stack.enter_context(burstwatch(network.gateway, folder))
        watchers, hosts = [ours, start_fastnetmon(network.gateway, folder)], fresh_hosts(network)
        for watcher in watchers:
            wait_until(watcher.is_at_rest, 60)

        idle = measure(watchers, "idle", "", silence)
        at_rest = [watcher.megabytes("VmRSS") for watcher in watchers]
        transfers = [
            measure(watchers, name, next(hosts), partial(transfer, network, flags)) for name, flags in TRANSFERS.items()
        ]
        network.gateway.run("nft", "-f", "-", stdin=BOTTLENECK)
        floods = [
            measure(watchers, name, next(hosts), partial(flood, network, rate, shape))
            for rate in RATES
            for name, shape in FLOODS.items()
        ]

        show(floods, watchers, ("flood", "packets/s"), "missed")
        show(transfers, watchers, ("transfer", "Mbit/s reached"), "none")
        caught, false = (
            [sum(trial.delay(watcher) is not None for trial in trials) for watcher in watchers]
            for trials in (floods, transfers)
        )
        others = [len(each.alarms()) - hits - wrong for each, hits, wrong in zip(watchers, caught, false, strict=True)]
        rows = [
            [f"floods caught, of {len(floods)}", *caught],
            [f"transfers that raised an alarm, of {len(transfers)}", *false],
            ["further alarms: repeated, or on other addresses", *others],
            ["CPU with no traffic", *(f"{cpu:.1%}" for cpu in idle.cpu)],
            ["resident memory with no traffic", *(f"{size:.0f} MB" for size in at_rest)],
            ["resident memory at its peak", *(f"{each.megabytes('VmHWM'):.0f} MB" for each in watchers)],
            [
                "at the end, without libraries and capture rings",
                *(f"{w.megabytes('RssAnon'):.0f} MB" for w in watchers),
            ],
        ]
        print_table(("measure", *(watcher.name for watcher in watchers)), rows)


if __name__ == "__main__":
    main()
