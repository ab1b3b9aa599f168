"""Blocks as a script for nft. Only numbers, addresses and our own names go into it."""

from collections.abc import Iterable, Iterator, Sequence

from burstwatch.agent.flows import ICMP, ICMPV6, TCP
from burstwatch.agent.outputs.blocking.block import Block
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.agent.outputs.blocking.site import Site, merged
from burstwatch.config.schema import Network

TABLE = "inet burstwatch"
# Adding it first makes the deletion succeed whether or not it was there.
REMOVAL = f"add table {TABLE}\ndelete table {TABLE}\n"
COUNTER = "dropped_"

# Between conntrack (-200), whose table a dropped packet then never enters, and NAT (-100); and just after NAT.
BEFORE_NAT, AFTER_NAT = -150, -90
# Entries in the sets that packets fill, and the seconds that each stays. A client repeats its SYN after one second.
METERED, METERED_SECONDS = 16_384, 2
TRIED, TRIED_SECONDS = 65_535, 3

_IP = {4: "ip", 6: "ip6"}
_SOLICITED = "ct state established,related return"


def script(blocks: Sequence[Block], site: Site, seconds: int) -> str:
    """Replace the table in one transaction. No rule can drop anything once `seconds` have passed."""
    if not blocks:
        return REMOVAL
    objects, screen = [], ["iif lo accept"]
    for version in sorted({block.version for block in blocks}):
        ip = _IP[version]
        objects += _set(f"allowed{version}", version, (network for network, _ in site.allowed))
        objects += _set(f"spared{version}", version, site.never) + _set(f"inside{version}", version, site.inside)
        screen += [f"{ip} saddr @allowed{version} accept", *_from_inside(site, f"{ip} saddr @spared{version} accept")]
    objects += _working_sets(blocks)
    for block in sorted(blocks, key=lambda block: block.action):  # Limits go last, to spend nothing on the banned.
        objects.append(f"counter {COUNTER}{block.name} {{ }}")
        for side, networks in (("from", block.sources), ("to", block.targets)):
            objects += _set(f"{side}_{block.name}", block.version, networks, seconds) if networks else []
        if block.action == "limit":
            objects += _chain(f"limit_{block.name}", _limiting(block, site))
        screen.append(_rule(block))
    objects += _chain("screen", screen)
    # An incident names a forwarded packet's target as it is before NAT or after, by where the traffic is watched.
    objects += _chain("before_nat", [_hook(BEFORE_NAT), "jump screen"])
    objects += _chain("after_nat", [_hook(AFTER_NAT), "ct status dnat jump screen"])
    return "".join([REMOVAL, f"table {TABLE} {{\n", *(f"\t{line}\n" for line in objects), "}\n"])


def _rule(block: Block) -> str:
    ip, spared = _IP[block.version], f"@spared{block.version}"
    words = [f"{ip} saddr @from_{block.name} {ip} saddr != {spared}"] if block.sources else []
    words += [f"{ip} daddr @to_{block.name}"] if block.targets else []
    words += [f"{ip} daddr != {spared}"] if block.action == "contain" else []
    words += _matching(block.signature) if block.signature else []
    return " ".join([*words, f"jump limit_{block.name}" if block.action == "limit" else _drop(block)])


def _matching(signature: Signature) -> Iterator[str]:
    yield f"meta l4proto {signature.proto}"
    if signature.proto == TCP:
        yield f"tcp flags & (syn | ack) {'==' if signature.syn else '!='} syn"
    if signature.port:
        yield f"th dport {signature.port}"
    if signature.source_port:
        yield f"th sport {signature.source_port}"


def _limiting(block: Block, site: Site) -> Iterator[str]:
    """What is asked for passes. Of the rest, one source gets half the rate, and all together the whole."""
    assert block.signature
    ip, version, signature = _IP[block.version], block.version, block.signature
    if block.spares_inside:
        yield from _from_inside(site, f"{ip} saddr @inside{version} return")
    # To conntrack, a ping or a SYN is established as soon as one like it has been answered.
    if signature.proto == ICMPV6:
        yield "icmpv6 type 130-143 return"  # Neighbour discovery and multicast listeners.
        yield f"icmpv6 type != echo-request {_SOLICITED}"
    elif signature.proto == ICMP and version == 4:
        yield f"icmp type != echo-request {_SOLICITED}"
    elif not signature.syn:
        yield _SOLICITED
    yield f"update @metered{version} {{ {ip} saddr limit rate over {_rate(block.rate // 2)} }} {_drop(block)}"
    if signature.syn:
        # A real client sends its SYN again, and a forger has moved on. So a second try has a budget of its own.
        yield f"{ip} saddr . tcp sport @tried{version} limit rate {_rate(block.rate)} return"
    yield f"limit rate {_rate(block.rate)} return"
    if signature.syn:
        yield f"add @tried{version} {{ {ip} saddr . tcp sport }}"
    yield _drop(block)


def _working_sets(blocks: Sequence[Block]) -> list[str]:
    sets = {}
    for block in blocks:
        address = f"ipv{block.version}_addr"
        if block.action == "limit":
            sets[f"metered{block.version}"] = address, METERED, METERED_SECONDS
            if block.signature and block.signature.syn:
                sets[f"tried{block.version}"] = f"{address} . inet_service", TRIED, TRIED_SECONDS
    return [
        f"set {name} {{ type {key}; flags dynamic,timeout; size {size}; timeout {seconds}s; }}"
        for name, (key, size, seconds) in sets.items()
    ]


def _set(name: str, version: int, networks: Iterable[Network], seconds: int = 0) -> list[str]:
    elements = ", ".join(str(network) for network in merged(networks) if network.version == version)
    flags = f"flags interval,timeout; timeout {seconds}s;" if seconds else "flags interval;"
    return [f"set {name} {{ type ipv{version}_addr; {flags}{f' elements = {{ {elements} }};' * bool(elements)} }}"]


def _from_inside(site: Site, rule: str) -> list[str]:
    """A rule for the packets that came in from behind the gateway, which nobody outside can fake."""
    return [f"iif {{ {', '.join(map(str, site.inner))} }} {rule}"] if site.inner else []


def _chain(name: str, rules: Iterable[str]) -> list[str]:
    return [f"chain {name} {{", *(f"\t{rule}" for rule in rules), "}"]


def _hook(priority: int) -> str:
    return f"type filter hook prerouting priority {priority}; policy accept;"


def _rate(packets: int) -> str:
    return f"{packets}/second burst {packets} packets"


def _drop(block: Block) -> str:
    return f"counter name {COUNTER}{block.name} drop"
