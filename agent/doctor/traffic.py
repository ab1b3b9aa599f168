"""Opens the source as the agent would, and listens for traffic in both directions."""

import select
import time
from collections.abc import Iterator, Sequence

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.doctor.finding import Finding
from burstwatch.agent.flows import ACK, RST, SYN, TCP, Flows
from burstwatch.agent.sources.live import Source
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network
from burstwatch.config.sources import SourceSettings

MAX_FLOWS = 200_000  # Listening ends here, since more would tell nothing new.
# TCP packets past the handshake. So many, and none back, cannot be chance or a sample's luck.
ONE_SIDED_PACKETS = 20

_GROUPS = tuple(map(parse_network, ("224.0.0.0/4", "255.255.255.255", "ff00::/8")))
_PRIVILEGE = (
    "run it with sudo. As a service it needs only AmbientCapabilities={0}; in a container, --network host --cap-add {1}"
)
_MAKE_TRAFFIC = "load a web page from a host behind this one, and run this again"
# By source: what to do about no traffic, and about only one direction of it.
_FIXES = {
    "interfaces": (
        "bring the link up and load a web page through it, or choose another with --interface",
        "mirror both directions of the port, or add the interface that carries the other one with --interface",
    ),
    "netflow": (
        "point the exporter at this host and port, let UDP through the firewall, and try --seconds 70",
        "have the exporter watch ingress on both the WAN and the LAN interface; if it does, try --seconds 70",
    ),
    "conntrack": (
        "the kernel tracks connections only while a NAT or `ct state` rule exists: add one, or use --interface",
        "the answers take another route: watch the gateway that carries both directions",
    ),
    "follow": (
        "follow Zeek's conn.log, or an eve.json with `flow` among its types; on a quiet line try --seconds 70",
        "give Zeek or Suricata both directions of the link",
    ),
}


def explain_refusal(error: InputError, agent_is_running: bool) -> Finding:
    """Why the source could not be opened."""
    text = str(error)
    for capability in ("CAP_NET_RAW", "CAP_NET_ADMIN"):
        if capability in text:
            fix = _PRIVILEGE.format(capability, capability.removeprefix("CAP_"))
            return Finding("source", "fail", f"{text.partition(':')[0]} without {capability}", fix)
    if agent_is_running and "already in use" in text:
        return Finding("source", "skip", "the running agent holds the port: see `burstwatch status`")
    return Finding("source", "fail", text, "correct that, or choose another source: see `burstwatch doctor --help`")


def check_traffic(
    source: Source, settings: SourceSettings, local: Sequence[Network], seconds: float
) -> Iterator[Finding]:
    """Listen for `seconds`, or until a conversation has crossed the gateway."""
    local = (*local, *source.local_networks())
    flows, deadline = Flows.empty(), time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0 and len(flows) < MAX_FLOWS:
        select.select(source.descriptors(), [], [], min(source.timeout(), left))
        if len(batch := source.read()):
            flows = Flows.join([flows, batch[~within(batch.dst, _GROUPS)]])
            if _answered(_crossing(flows, local)).any():
                break
    yield judge_directions(flows, local, settings.kind, seconds)
    health = source.health()
    if health.sampling > 1:
        text = f"more comes than can be read, so only 1 in {health.sampling} is counted"
        yield Finding("traffic", "warn", text, "watch fewer interfaces, or have the router export a sample")
    for problem in health.problems[: -1 if health.sampling > 1 else None]:
        cause, _, remedy = problem.partition(": ")
        if settings.kind != "netflow" or not remedy:  # Only the collector's problems end in their remedy.
            cause, remedy = problem, _FIXES[settings.kind][0]
        yield Finding("traffic", "warn", cause, remedy)


def judge_directions(flows: Flows, local: Sequence[Network], kind: str, seconds: float) -> Finding:
    """Traffic between local hosts says nothing of the uplink: a mirror of half of that still sees its own logins."""
    no_traffic, one_direction = _FIXES[kind]
    crossing = _crossing(flows, local)
    if _answered(crossing).any():
        return Finding("traffic", "ok", "both directions are seen")
    under_way = (crossing.proto == TCP) & (crossing.flags & (ACK | RST) == ACK)
    under_way &= (crossing.flags & SYN == 0) | (crossing.packets > 1)
    if crossing.packets[under_way].sum() >= ONE_SIDED_PACKETS:
        inward = within(crossing.dst[under_way], local)
        which = "inbound traffic" if inward.all() else "one direction"
        which = "outbound traffic" if within(crossing.src[under_way], local).all() else which
        return Finding(
            "traffic", "warn", f"only {which} is seen, so a flood of a few flows may be missed", one_direction
        )
    if _answered(flows).any():
        text = f"local hosts are seen in both directions, but no conversation with the outside came in {seconds:g} s"
        return Finding("traffic", "warn", text, f"{_MAKE_TRAFFIC}; if that is not seen, this host is not on its way")
    if len(flows):
        text = f"too little came in {seconds:g} s to tell whether both directions are seen"
        return Finding("traffic", "warn", text, _MAKE_TRAFFIC)
    return Finding("traffic", "warn", f"none came in {seconds:g} s", no_traffic)


def _crossing(flows: Flows, local: Sequence[Network]) -> Flows:
    return flows[~(within(flows.src, local) & within(flows.dst, local))]


def _answered(flows: Flows) -> Column:
    """The flows whose destination was seen to send to their source."""
    forth, back = (np.hstack(ends).view("V32")[:, 0] for ends in ((flows.src, flows.dst), (flows.dst, flows.src)))
    answered: Column = (flows.reply_packets + flows.reply_bytes > 0) | np.isin(back, forth)
    return answered
