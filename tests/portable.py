"""Do two machines give the same answers? `.ci/check-arm` runs `prepare` natively, and `check` under an emulator."""

import contextlib
import hashlib
import io
import json
import math
import os
import platform
import struct
import sys
from pathlib import Path

import numpy as np

from benchmarks.memstream_attacks import telnet_sweep
from burstwatch.agent.addresses import unpack
from burstwatch.agent.cli import main
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.outputs.summaries import Summarizer
from burstwatch.agent.scoring.detectors import DETECTORS
from burstwatch.agent.simulate.scenarios import scenario
from burstwatch.agent.sources.files import read_flows
from burstwatch.agent.watch import Watch
from burstwatch.agent.wire.summary import decode_summary, encode_summary
from tests.agent.behaviour.home import CAMERA, MODEL, START, as_log, everyday

SCENARIOS = ("demo", "dns-amplification-ipv6", "carpet-flood", "many-to-many", "outbound-flood", "port-scan")
# Models compute in float32, and each machine's BLAS adds up in its own order. Nothing but a score may differ at all.
SCORE_TOLERANCE = 1e-3
YEAR_2040 = 2_208_988_800


def answer(words):
    """What a command prints, as JSON values."""
    if words[0] == "summaries":
        return summaries(words[1])
    if words[0] == "addresses":
        return sorted({str(unpack(row)) for flows in scenario(words[1]).flows() for row in flows.src[:200]})
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main([*words, "--json"])
    assert status == 0, err.getvalue()
    return [json.loads(line) for line in out.getvalue().splitlines()]


def summaries(path):
    """What the fleet's server adds up across gateways of every kind, as it would decode it."""
    sent = []
    watch = Watch(Pipeline(), [Summarizer(sent.append, seed=2**63 + 5, delay=60)], agent="", boot="")
    for flows in read_flows([path], None, False):
        watch.feed(flows)
    watch.finish()
    return [
        [each.start, each.seed_id, repr(each.targets), hashlib.sha256(each.counters.astype("<i8")).hexdigest()]
        for each in map(decode_summary, map(encode_summary, sent))
    ]


def cases(folder):
    """Write the inputs, and give the commands that read them."""
    for name in SCENARIOS:
        answer(["simulate", name, "-o", f"{folder}/{name}.pcap"])
        yield ["scan", f"{folder}/{name}.pcap"]
    yield ["addresses", "small-syn-flood"]
    yield ["summaries", f"{folder}/dns-amplification-ipv6.pcap"]

    (folder / "home.json").write_text(as_log(everyday(20, seed=1), telnet_sweep(CAMERA, START + 300, 600)))
    yield ["scan", f"{folder}/home.json", "--model", str(MODEL)]

    # Neither its times nor its counts fit in 31 bits.
    flood = {"id.resp_h": "192.168.1.9", "id.orig_p": 123, "id.resp_p": 4000, "proto": "udp", "duration": 0.5}
    flood |= {"orig_pkts": 2**31 + 7, "orig_ip_bytes": 2**40, "resp_pkts": 0, "resp_ip_bytes": 0}
    lines = (json.dumps({"ts": YEAR_2040 + n / 50, "id.orig_h": f"203.0.113.{n % 250}", **flood}) for n in range(1000))
    (folder / "vast.json").write_text("\n".join(lines))
    yield ["scan", f"{folder}/vast.json"]
    yield ["summaries", f"{folder}/vast.json"]

    random = np.random.default_rng(0)
    edges = np.column_stack([random.integers(1, 40, (1500, 2)) << 33, YEAR_2040 + np.arange(1500) // 15])
    np.savetxt(folder / "edges.csv", edges, "%d", ",", header="src,dst,time", comments="")
    for name in sorted(set(DETECTORS) - {"memstream"}):
        yield ["score", f"{folder}/edges.csv", "--detector", name]

    data = Path(os.environ.get("BURSTWATCH_DATA", folder / "absent"))
    for path in sorted(data.glob("formats/*/*")):
        yield ["flows", str(path), *(["--format", "flow-export"] if path.parent.name == "flow-export" else [])]
    for path in sorted([*data.glob("traffic/stopddos/*"), *data.glob("traffic/cic-ddos2019/*")]):
        yield ["scan", str(path)]


def difference(native, here, place=""):
    """Where two answers first differ, or None."""
    if isinstance(native, dict) and isinstance(here, dict) and native.keys() == here.keys():
        parts = (difference(native[key], here[key], f"{place}.{key}") for key in native)
    elif isinstance(native, list) and isinstance(here, list) and len(native) == len(here):
        parts = (difference(*pair, f"{place}[{at}]") for at, pair in enumerate(zip(native, here, strict=True)))
    elif ".score" in place and isinstance(native, float) and isinstance(here, float):
        return (
            None
            if math.isclose(native, here, rel_tol=SCORE_TOLERANCE, abs_tol=1e-9)
            else f"{place}: {here} != {native}"
        )
    else:
        return None if native == here else f"{place}: {here!r:.200} != {native!r:.200}"
    return next(filter(None, parts), None)


def prepare(folder):
    folder.mkdir(parents=True, exist_ok=True)
    answers = [(words, answer(words)) for words in cases(folder)]
    assert all(lines for words, lines in answers if str(folder) in words[1]), "an empty answer would prove nothing"
    (folder / "native.json").write_text(json.dumps(answers))


def check(folder):
    answers, failed = json.loads((folder / "native.json").read_text()), 0
    for words, native in answers:
        try:
            found = difference(native, answer(words))
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
            found = repr(error)
        if found:
            failed += 1
            print(f"DIFFERS  {' '.join(words)}  {found}", flush=True)
    events = sum(len(native) for words, native in answers if words[0] == "scan")
    machine = f"{platform.machine()}, {8 * struct.calcsize('P')}-bit, {sys.byteorder}-endian, numpy {np.__version__}"
    print(f"{machine}: {len(answers) - failed} of {len(answers)} answers are the same, with {events} incident events")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit({"prepare": prepare, "check": check}[sys.argv[1]](Path(sys.argv[2])))
