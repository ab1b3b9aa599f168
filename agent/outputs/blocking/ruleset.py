"""Blocks as a script for nft. Only numbers, addresses and our own names go into it."""

from collections.abc import Iterable, Iterator, Sequence

from burstwatch.agent.flows import ICMP, ICMPV6, TCP
from burstwatch.agent.outputs.blocking.block import Block
from burstwatch.agent.outputs.blocking.signature import Signature
from burstwatch.agent.outputs.blocking.site import Site, merged
from burstwatch.config.schema import Network

NAME = "burstwatch"
TABLE = f"inet {NAME}"
# Adding it first makes the deletion succeed whether or not it was there.
REMOVAL = f"add table {TABLE}\ndelete table {TABLE}\n"
COUNTER = "dropped_"

# After the host's own firewall (0, or firewalld's 10), so that what it drops anyway spends none of a limit's budget.
# Conntrack stores a new flow later still, so what we drop never enters its table.
PRIORITY = 20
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
        screen += _rules(block)
    objects += _chain("screen", screen)
    for hook in ("input", "forward"):
        objects += _chain(hook, [f"type filter hook {hook} priority {PRIORITY}; policy accept;", "jump screen"])
    return "".join([REMOVAL, f"table {TABLE} {{\n", *(f"\t{line}\n" for line in objects), "}\n"])


def _rules(block: Block) -> list[str]:
    ip, name, spared = _IP[block.version], block.name, f"@spared{block.version}"
    source = f"{ip} saddr @from_{name} {ip} saddr != {spared}"
    if not block.signature:
        return [f"{source} {_drop(block)}"]
    flood = f"{ip} daddr @to_{name} {_matching(block.signature, 'th dport')}"
    if block.action == "contain":
        return [f"{source} {flood} {ip} daddr != {spared} {_drop(block)}"]
    # Where only the WAN is watched, an incident names a port forward by its public address and port.
    public = f"ct status dnat ct direction original ct original {ip} daddr @to_{name} {ip} daddr != @to_{name}"
    forwarded = f"{public} {_matching(block.signature, 'ct original proto-dst')}"
    return [f"{match} jump limit_{name}" for match in (flood, forwarded)]


def _matching(signature: Signature, port: str) -> str:
    words = [f"meta l4proto {signature.proto}"]
    words += [f"tcp flags & (syn | ack) {'==' if signature.syn else '!='} syn"] * (signature.proto == TCP)
    words += [f"{port} {signature.port}"] * bool(signature.port)
    words += [f"th sport {signature.source_port}"] * bool(signature.source_port)
    return " ".join(words)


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
    elif signature.proto != TCP:
        yield _SOLICITED
    elif not signature.syn:
        yield from ("ct status assured return", "ct direction reply return")  # A forged SYN establishes too little.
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


def _rate(packets: int) -> str:
    return f"{packets}/second burst {packets} packets"


def _drop(block: Block) -> str:
    return f"counter name {COUNTER}{block.name} drop"
