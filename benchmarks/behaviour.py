"""What the agent finds with a model of its hosts, what it flags wrongly, and the memory it takes.

Trains a few small models: about two CPU-minutes.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.measure import parser_with_data, print_table, verdict
from benchmarks.memstream_attacks import ATTACKS, in_order
from burstwatch.agent.addon import Addon
from burstwatch.agent.behaviour.addon import ModelAddon
from burstwatch.agent.behaviour.recording import HostRecorder
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.agent.simulate.views import flow_records, log_records
from burstwatch.agent.sources.files import read_flows
from burstwatch.agent.watch import Watch
from burstwatch.config.detect import DetectSettings
from burstwatch.config.schema import parse_network
from burstwatch.config.settings import Settings
from burstwatch.export.hosts import train_on_hosts
from burstwatch.export.memstream import Recipe
from tests.network import wait_until
from tests.running import Running

DAY, ATTACK_SECONDS, MOST_MB, CROWD_FLOWS = 86_400, 1200, 100, 300_000
# Real logs of about a day, each of one host.
LOGS = {
    "computer, CTU 008": ("ctu-008-normal/conn.log.labeled.gz", "147.32.81.167"),
    "computer, CTU 010": ("ctu-010-normal/conn.log.labeled.gz", "147.32.83.234"),
    "computer, CTU 012": ("ctu-012-normal/conn.log.labeled.gz", "147.32.83.161"),
    "IoT device, IoT-23": ("iot23-benign/b3b.log.gz", "192.168.1.158"),
    "IoT device, Slips": ("slips/test6-malicious.suricata.json.gz", "192.168.1.129"),
}
View = Callable[[Iterable[Flows]], Iterable[Flows]]
VIEWS: dict[str, View] = {"packets": iter, "NetFlow": flow_records, "log": log_records}

# Prints the peak resident bytes of `burstwatch ARGUMENTS`. A forked child's ru_maxrss would start from its parent's.
_PEAK = """
import sys
from burstwatch.agent.cli import main
import paho.mqtt.client, psutil, sqlite3, ssl  # What a live agent holds besides.
assert main(sys.argv[1:]) == 0 and "torch" not in sys.modules
print(1024 * int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]))
"""


@dataclass
class Case:
    """Traffic cut in two, and the model of the first `share` of its time."""

    name: str
    host: str
    whole: Flows
    view: View
    settings: Settings
    share: float = 0.5

    def __post_init__(self) -> None:
        self.first, self.last = np.quantile(self.whole.time, [0.002, 1])
        self.cut = self.first + self.share * (self.last - self.first)
        self.later = self.whole[self.whole.time >= self.cut]
        recorder = HostRecorder(self.settings.detect)
        _play(self.whole[self.whole.time < self.cut], recorder, self.settings)
        self.model = train_on_hosts([recorder.recording()], self.name, Recipe()).exported.file.raw

    def opened(self, flows: Flows, model: bytes | None = None) -> list[Incident]:
        addon = ModelAddon(self.settings)
        addon.swap(model or self.model, self.name)
        events = _play(flows, addon, self.settings)
        assert not addon.status().problems, addon.status().problems
        return [event for event in events if event.event == "open"]

    def attacked(self, attack: str) -> str:
        """How long the attack goes unseen, an hour into the later half. A flood or scan incident would be named too."""
        make, words = ATTACKS[attack]
        start = self.cut + min(3600, (self.last - self.cut) / 4)
        around = self.later[self.later.time < start + ATTACK_SECONDS + 1200]
        events = self.opened(in_order([around, *self.view([make(self.host, start, ATTACK_SECONDS)])]))
        found = [e for e in events if e.kind == "anomaly" and e.target == self.host and words in e.reason]
        others = [e.kind for e in events if e.kind != "anomaly" and e.start >= start]
        return " and ".join([f"{(found[0].time - start) / 60:.0f} min" if found else "MISSED", *others])


class _Events(Addon, list[Incident]):
    def on_incident(self, incident: Incident) -> None:
        self.append(incident)


def _play(flows: Flows, addon: Addon, settings: Settings) -> list[Incident]:
    watch = Watch(Pipeline(settings.detect), [addon, events := _Events()], agent="bench", boot="bench")
    watch.feed(flows)
    watch.finish()
    return events


def _cases(data: Path) -> tuple[list[Case], list[Case]]:
    real = []
    for name, (path, host) in LOGS.items():
        settings = Settings(detect=DetectSettings(local=(parse_network(host),)))
        real.append(Case(name, host, in_order(read_flows(data / "traffic" / path)), log_records, settings))
    site = Site.draw(np.random.default_rng(0), 8)
    packets = list(play_flows(background(site, 1.75e9, 1.75e9 + 3 * 3600)))
    simulated = [
        Case(f"simulated site, {name}", site.host(7), in_order(view([Flows.join(packets)])), view, Settings())
        for name, view in VIEWS.items()
    ]
    return real, simulated


def _false_anomalies(real: list[Case]) -> None:
    rows, totals = [], np.zeros((3, 2))
    for case in real:
        own = [case.opened(case.later)], (case.last - case.cut) / DAY
        brief = replace(case, share=0.25)
        early = [brief.opened(brief.later)], (brief.last - brief.cut) / DAY
        others = [other.model for other in real if other is not case]
        # Another model's own networks are added to the settings, but no other host of theirs is in this log.
        strange = [case.opened(case.whole, model) for model in others], len(others) * (case.last - case.first) / DAY
        counts = [(sum(e.kind == "anomaly" for run in runs for e in run), days) for runs, days in (own, early, strange)]
        totals += counts
        rows.append([case.name, *(f"{count} in {days:.1f} days" for count, days in counts)])
    rates = totals[:, 0] / totals[:, 1]
    rows.append(
        ["per host and day (aim: under 1)", *(f"{rate:.2f}, {'ok' if rate < 1 else 'MISSED'}" for rate in rates)]
    )
    print_table(["false anomalies", "trained on the first half", "on the first quarter", "on another host"], rows)


def _crowd(start: float) -> str:
    """A Zeek log of more hosts than are followed, which fills the table of conversations."""
    rows = (
        {"ts": start + at / 2000, "id.orig_h": f"10.0.{at % 300 // 200}.{at % 300 % 200 + 1}", "id.orig_p": 40_000}
        | {"id.resp_h": f"198.18.{at // 251 % 256}.{at % 251}", "id.resp_p": 443, "proto": "tcp", "orig_pkts": 1}
        for at in range(CROWD_FLOWS)
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def _scan_peak(folder: Path, *flags: str | Path) -> int:
    words = [sys.executable, "-c", _PEAK, "scan", folder / "flood.pcap", *flags]
    return int(subprocess.run(words, check=True, capture_output=True).stdout.split()[-1])


def _run_peak(folder: Path, *flags: str | Path) -> int:
    own = Path(tempfile.mkdtemp(dir=folder))
    (log := own / "conn.log").touch()
    with Running(own, "--follow", log, *flags) as agent:
        log.write_text(_crowd(time.time()))
        wait_until(lambda: agent.ask("status")["packets"] > 0.95 * CROWD_FLOWS, 120)
        status = Path(f"/proc/{agent.process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _memory(model: bytes) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (file := folder / "model.onnx").write_bytes(model)
        (settings := folder / "onnxruntime.toml").write_text('[model]\nruntime = "onnxruntime"\n')
        simulate = [sys.executable, "-m", "burstwatch.agent", "simulate", "syn-flood", "-o", folder / "flood.pcap"]
        subprocess.run(simulate, check=True, capture_output=True)
        for about, peak in {"scan, a SYN flood": _scan_peak, "run, 300 hosts, 300,000 flows": _run_peak}.items():
            flags = [[], ["--model", file], ["--model", file, "--config", settings]]
            bare, usual, other = (peak(folder, *more) / 1e6 for more in flags)
            rows.append([about, f"{bare:.0f}", f"{usual:.0f}", verdict(usual <= MOST_MB), f"{other:.0f}"])
    print_table(["peak resident MB", "no model", "with one", f"within {MOST_MB}", 'runtime = "onnxruntime"'], rows)


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", choices=("attacks", "false", "memory"))
    args = parser.parse_args()
    real, simulated = _cases(args.data)
    if args.only in (None, "attacks"):
        rows = ([case.name, *map(case.attacked, ATTACKS)] for case in real + simulated)
        print_table(["flagged after", *ATTACKS], rows)
    if args.only in (None, "false"):
        _false_anomalies(real)
    if args.only in (None, "memory"):
        _memory(simulated[0].model)


if __name__ == "__main__":
    main()
