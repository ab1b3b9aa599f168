"""The live agent on a NAT gateway between network namespaces, reporting to a real Mosquitto. Needs root.

It measures a quiet household line, small floods, a bulk transfer, and a large flood from random sources. The last
needs two idle cores: one sends, and the agent has the other.
"""

import argparse
import contextlib
import json
import os
import random
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.measure import print_table
from burstwatch.agent.outputs.outbox import Outbox
from burstwatch.agent.service.keeper import LEARNT_SECONDS
from burstwatch.agent.wire.summary import WINDOW_SECONDS
from burstwatch.config.mqtt import MqttSettings
from tests.broker import Mosquitto, Subscriber
from tests.network import ATTACKER, WAN, Network, sent, wait_until
from tests.running import Running

DAY = 86_400
SITES = "198.51.100"  # The household's internet: the attacker's namespace answers for this /24.
VISITS_PER_SECOND, PROBES_PER_SECOND = 3, 1
LARGE_RATE, LARGE_SECONDS = 300_000, 10
# The large flood comes as on a mirror port, in another host's frames. The gateway's firewall would run on the
# sender's core, and hold it below the rate. The agent's work is the same.
MIRRORED = "02:00:00:00:00:09"

Row = tuple[str, str, str, str]


def row(what: str, value: float, unit: str, most: float | None = None, *, least: float | None = None) -> Row:
    shown = f"{value:,.{0 if value >= 100 or value == int(value) else 2}f} {unit}".strip()
    if least is not None:
        return what, shown, f"at least {least:,}", "met" if value >= least else "MISSED"
    return what, shown, *(("", "") if most is None else (f"at most {most}", "met" if value <= most else "MISSED"))


@contextlib.contextmanager
def household(network: Network, seconds: float) -> Iterator[None]:
    """Short visits from the LAN to 250 sites, some much liked, and the internet's steady probing."""
    network.attacker.ip(f"route add local {SITES}.0/24 dev lo")
    with network.attacker.inside():
        server = socket.create_server(("0.0.0.0", 443))
    done, chance = threading.Event(), random.Random(0)

    def browse() -> None:
        with network.victim.inside():
            while not done.wait(chance.expovariate(VISITS_PER_SECOND)):
                site = f"{SITES}.{int(250 ** chance.random())}"
                with socket.create_connection((site, 443), 5) as client, server.accept()[0] as served:
                    for _ in range(3):
                        for speaker, hearer in ((client, served), (served, client)):
                            speaker.sendall(bytes(1000))
                            hearer.recv(1000, socket.MSG_WAITALL)

    thread = threading.Thread(target=browse)
    thread.start()
    network.attacker.send("syn", WAN, port=23, rate=PROBES_PER_SECOND, seconds=seconds)
    try:
        yield
    finally:
        done.set()
        thread.join()
        server.close()


def quiet(network: Network, agent: Running, listener: Subscriber, port: int, seconds: int) -> list[Row]:
    process = psutil.Process(agent.process.pid)
    with household(network, min(seconds + 20, 120)):
        wait_until(lambda: listener.on("summary"))
        time.sleep(1)
        rule = f"table ip sent {{ chain out {{ type filter hook output priority 0; tcp dport {port} counter; }}; }}"
        network.gateway.run("nft", "-f", "-", stdin=rule)
        cpu, packets = sum(process.cpu_times()[:2]), agent.ask("status")["packets"]
        time.sleep(seconds)
        cpu, memory = sum(process.cpu_times()[:2]) - cpu, process.memory_info().rss
        listed = json.loads(network.gateway.run("nft", "-j", "list", "table", "ip", "sent"))["nftables"]
        packets = agent.ask("status")["packets"] - packets
    octets = listed[-1]["rule"]["expr"][-1]["counter"]["bytes"]
    idle = process.io_counters().write_bytes
    agent.ask("save")
    saving = process.io_counters().write_bytes - idle
    return [
        row("quiet line: traffic", packets / seconds, "packets/s"),
        row("quiet line: resident memory", memory / 1e6, "MB", 60),
        row("quiet line: CPU", 100 * cpu / seconds, "% of a core", 1),
        row("quiet line: largest summary", max(len(each.payload) for each in listener.on("summary")), "bytes", 1000),
        row("quiet line: sent, with IP and TCP headers", octets * DAY / seconds / 1e6, "MB a day", 10),
        row("quiet line: written to disk", saving * DAY / LEARNT_SECONDS / 1e6, "MB a day"),
    ]


def outage(folder: Path, summary: bytes) -> list[Row]:
    """A day of summaries into an outbox that nobody empties."""
    with contextlib.closing(Outbox(folder / "outage.db", int(MqttSettings().outbox_mb * 1e6))) as outbox:
        before = psutil.Process().io_counters().write_bytes
        for _ in range(DAY // WINDOW_SECONDS):
            outbox.add_summary(summary)
        written = psutil.Process().io_counters().write_bytes - before
    return [row("broker out of reach: also written to disk", written / 1e6, "MB a day")]


def arrival(listener: Subscriber, target: str) -> float:
    """When the first event about a target came."""
    times = wait_until(lambda: [m.time for m in listener.on("incident") if json.loads(m.payload)["target"] == target])
    return float(times[0])


def small_floods(network: Network, agent: Running, listener: Subscriber) -> list[Row]:
    network.transfer(seconds=5).wait()
    time.sleep(2)
    rows = [row("bulk transfer at full speed: incidents", len(listener.incidents()), "", 0)]
    process, delays = psutil.Process(agent.process.pid), []
    written = process.io_counters().write_bytes
    for host in range(5):
        target = f"192.168.{10 + host}.2"
        network.gateway.ip(f"route add blackhole {target}")
        start = sent(network.attacker.send("syn", target, port=22, rate=500, seconds=3.1))["start"]
        delays.append(arrival(listener, target) - start)
    written = (process.io_counters().write_bytes - written) / len(listener.incidents())
    return [
        *rows,
        row("500 SYN/s, 5 floods: extra incidents", len({each["id"] for each in listener.incidents()}) - 5, "", 0),
        row("500 SYN/s, 5 floods: slowest to the subscriber", max(delays), "s", 3),
        row("each event: written to disk", written / 1e3, "kB"),
    ]


def large_flood(network: Network, agent: Running, listener: Subscriber) -> list[Row]:
    process, cores = psutil.Process(agent.process.pid), sorted(os.sched_getaffinity(0))
    for thread in process.threads():
        os.sched_setaffinity(thread.id, cores[-1:])
    before, cpu = agent.ask("status"), sum(process.cpu_times()[:2])
    logged = len(agent.log)
    sender = network.attacker.send("syn", WAN, port=81, rate=1.02 * LARGE_RATE, seconds=LARGE_SECONDS, mac=MIRRORED)
    os.sched_setaffinity(sender.pid, cores[:1])
    report = sent(sender)
    time.sleep(2)
    cpu, after = sum(process.cpu_times()[:2]) - cpu, agent.ask("status")
    peak = int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    wait_until(lambda: listener.summaries()[-1].start + 10 > report["start"] + LARGE_SECONDS / 2)
    return [
        row("large flood: rate", round(report["sent"] / report["seconds"], -3), "packets/s", least=LARGE_RATE),
        row("large flood: dropped", after["dropped"] - before["dropped"], "packets", 0),
        row("large flood: spells of sampling", agent.log[logged:].count("scaling the counts"), "", 0),
        row("large flood: CPU", 100 * cpu / report["seconds"], "% of a core", 100),
        row("large flood: CPU for each packet", 1e6 * cpu / report["sent"], "µs"),
        row("large flood: peak resident memory", peak / 1e6, "MB", 100),
        row("large flood: largest summary", max(len(each.payload) for each in listener.on("summary")), "bytes"),
    ]


def outputs(folder: Path, network: Network, broker: Mosquitto, env: dict[str, str]) -> list[Row]:
    """An idle agent's memory, with further outputs beside its broker."""
    # Nothing listens there, but the attempt sets up TLS, which is most of the cost.
    webhook = 'notify.webhook.url = "https://127.0.0.1:9/"'
    everything = f'{webhook}\nmetrics.listen = "127.0.0.1:0"\nhome_assistant.enabled = true'
    config, rows = folder / "outputs.toml", []
    for name, text in (("", everything), ("an HTTPS webhook", webhook), ("metrics and Home Assistant too", everything)):
        config.write_text(text)
        fresh = Path(tempfile.mkdtemp(dir=folder))  # Without the floods that the last agent left open.
        with Running(fresh, "--config", config, "--broker", broker.url, host=network.gateway, env=env) as agent:
            wait_until(lambda: agent.ask("notify", begin=False))
            time.sleep(2)
            rows.append(row(f"idle, with {name}: resident memory", agent.ask("status")["memory"] / 1e6, "MB"))
    return rows[1:]  # The first run only leaves the byte code.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=1, help="how long to watch the quiet line (default: 1)")
    parser.add_argument("--data", help="not used")
    args = parser.parse_args()
    with contextlib.ExitStack() as stack:
        # Not in /tmp, which may be held in memory and would then count no writes.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
        network = stack.enter_context(Network(nat=True))
        broker = stack.enter_context(Mosquitto(folder, host=network.attacker, address=ATTACKER))
        listener = stack.enter_context(Subscriber(broker))
        # An installed package has its byte code, so a first run compiles it.
        compiled = {"PYTHONPYCACHEPREFIX": str(folder / "compiled"), "PYTHONDONTWRITEBYTECODE": ""}
        agent = stack.enter_context(Running(folder, "--broker", broker.url, host=network.gateway, env=compiled))
        agent.stop()
        agent.start()
        rows = quiet(network, agent, listener, broker.port, 60 * args.minutes)
        rows += outage(folder, listener.on("summary")[-1].payload)
        rows += small_floods(network, agent, listener) + large_flood(network, agent, listener)
        agent.stop()
        rows += outputs(folder, network, broker, compiled)
    print_table(("measure", "measured", "target", "verdict"), rows)


if __name__ == "__main__":
    main()
