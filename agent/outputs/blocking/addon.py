"""The add-on that blocks floods. It learns of them from the detector itself, so no drill or anomaly can reach it."""

import ipaddress
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident, rfc3339
from burstwatch.agent.outputs.blocking.block import Block, shown
from burstwatch.agent.outputs.blocking.broker import BrokerAddresses
from burstwatch.agent.outputs.blocking.firewall import Firewall
from burstwatch.agent.outputs.blocking.fronts import Fronts
from burstwatch.agent.outputs.blocking.proof import Proof
from burstwatch.agent.outputs.blocking.response import VECTOR, Response, Tick
from burstwatch.agent.outputs.blocking.ruleset import REMOVAL, script
from burstwatch.agent.outputs.blocking.site import Site
from burstwatch.agent.service.live_addon import Figure, LiveAddon, Verdict
from burstwatch.agent.wire.status import Status
from burstwatch.config.mqtt import Broker
from burstwatch.config.schema import parse_network
from burstwatch.config.settings import Settings

log = logging.getLogger(__name__)

SURVEY_SECONDS = 5  # Between two looks at the addresses, routes and resolvers, while a flood is open.
# Dropped packets a second that show a flood to be going on. A banned source stalls, and so sends far fewer.
GOING_ON = {"ban": 5, "contain": 20, "limit": 20}


class Blocker(LiveAddon):
    """A block lasts as long as its incident, and keeps that open while it drops the flood."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._firewall = Firewall() if settings.block.mode == "on" else None
        self._brokers = BrokerAddresses(None)
        self._pipeline: Pipeline | None = None
        self._proof, self._fronts = Proof(), Fronts()
        self._ticks: dict[str, Tick] = {}  # What has come since the last decision.
        self._responses: dict[str, Response] = {}
        self._lifted: set[str] = set()  # Open incidents that are left alone.
        self._blocks: dict[str, Block] = {}
        self._since: dict[str, float] = {}
        self._site, self._surveyed_at = Site(), -np.inf
        self._script, self._scripted_for = REMOVAL, object()
        self._heeded = self._firewall and self._firewall.reading
        self._now = 0.0

    def on_detector(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        pipeline.guard_with(self)

    def configure(self, settings: Settings) -> None:
        self._settings, self._surveyed_at = settings, -np.inf
        host = Broker.parse(settings.mqtt.broker).host if settings.mqtt.broker else None
        if host != self._brokers.host:
            self._brokers.close()
            self._brokers = BrokerAddresses(host)

    def on_burst(self, id: str, members: list[spans.Span], rows: a.Attempts) -> None:
        """See one tick of a flood."""
        if not len(rows := self._fronts.unexplained(rows, new=False)):
            return
        self._ticks[id] = Tick([parse_network(spans.text(member)) for member in members], rows)
        connects = (rows.form == a.CONNECTION_FORM).any()
        self._responses.setdefault(id, Response(id)).servers = self._ticks[id].targets if connects else ()

    def explains(self, rows: a.Attempts) -> bool:
        """Whether a burst is only what is being dropped."""
        left = self._fronts.unexplained(rows, new=True)
        return bool(left.weight.sum() < min(VECTOR, rows.weight.sum() / 2))

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        servers = [server for response in self._responses.values() for server in response.servers]
        if servers and self._settings.sources.kind != "netflow":  # A flow record itself can be forged.
            self._proof.note(flows, servers, conntrack=self._settings.sources.conntrack)
        return ()

    def on_time(self, now: float) -> Sequence[Incident]:
        self._now = now
        if self._responses or self._lifted:
            self._decide()
        self._enforce()
        return self._hold()

    def feedback(self, incident: Incident, verdict: Verdict) -> None:
        if verdict == "normal":
            self._lifted.add(incident.id)
        else:
            self._lifted.discard(incident.id)
        self._enforce()

    def lift(self, what: str) -> list[str]:
        """Lift by an incident's id, an address or "all", for as long as the incident lasts. Raises ValueError."""
        what, lifted = what.strip().lower(), []
        if "." in what or ":" in what:
            network = parse_network(what)
            for block in self._blocks.values():
                if any(map(network.overlaps, block.sources)):
                    self._responses[block.incident].pardoned.append(network)
                    self._responses[block.incident].release([network])
                    lifted.append(f"{block.action} {shown(network)}")
            ids = {each.incident for each in self._blocks.values() if any(map(network.overlaps, each.targets))}
        else:
            beginning = "" if what == "all" else what
            ids = {each.incident for each in self._blocks.values() if what and each.incident.startswith(beginning)}
            if len(ids) > 1 and what != "all":
                raise ValueError(f"several blocked incidents have an id beginning {what!r}: see `burstwatch blocks`")
        if not lifted:
            lifted = [str(block) for block in self._blocks.values() if block.incident in ids]
            self._lifted |= ids
        if not lifted and what != "all":
            raise ValueError(f"no block has the incident or address {what[:64]!r}: see `burstwatch blocks`")
        self._enforce()
        return lifted

    def listing(self) -> dict[str, Any]:
        """The blocks and the never-block list, as JSON values."""
        self._survey()
        dropped = self._firewall.reading.dropped if self._firewall else {}
        blocks = [
            {
                "incident": block.incident,
                "action": block.action,
                "sources": [shown(source) for source in block.sources],
                "targets": [shown(target) for target in block.targets],
                "signature": block.signature and vars(block.signature),
                "rate": block.rate,
                "since": rfc3339(self._since[name]),
                "enforced": self._enforcing,
                "dropped": dropped.get(name, 0),
                "text": str(block),
            }
            for name, block in self._blocks.items()
        ]
        never = [{"address": shown(each), "why": why} for each, why in (*self._site.allowed, *self._site.spared)]
        problem = self._firewall and self._firewall.problem
        return {"mode": self._settings.block.mode, "problem": problem, "blocks": blocks, "never": never}

    def amend(self, status: Status) -> Status:
        return status.troubled(self._firewall.problem) if self._firewall else status

    def facts(self) -> Mapping[str, str]:
        mode = "a dry run" if not self._firewall else "on" if self._enforcing else "failing"
        count = len(self._blocks)
        blocks = f"{count} block{'s' * (count > 1)}; see `burstwatch blocks`" if count else "no blocks"
        return {"blocking": f"{mode}, {blocks}"}

    def figures(self) -> Sequence[Figure]:
        actions: list[str] = [block.action for block in self._blocks.values() if self._enforcing]
        return [Figure("blocks", "Blocks in force.", actions.count(each), {"action": each}) for each in GOING_ON]

    def state(self) -> Mapping[str, Column]:
        pardons = [f"{id} {each}" for id, response in self._responses.items() for each in response.pardoned]
        return {"lifted": np.array([*sorted(self._lifted), *pardons], str)}

    def restore(self, state: Mapping[str, Column]) -> None:
        for id, _, source in (str(line).partition(" ") for line in state.get("lifted", ())):
            if source:
                self._responses.setdefault(id, Response(id)).pardoned.append(ipaddress.ip_network(source))
            else:
                self._lifted.add(id)

    def close(self) -> None:
        if self._pipeline:
            self._pipeline.guard_with(None)
        self._brokers.close()
        if self._firewall:
            self._firewall.close()

    @property
    def _enforcing(self) -> bool:
        return bool(self._firewall and not self._firewall.problem)

    def _decide(self) -> None:
        assert self._pipeline
        floods = {incident.id for incident in self._pipeline.open_incidents() if incident.is_flood}
        ticks, self._ticks = self._ticks, {}
        self._responses = {id: each for id, each in self._responses.items() if id in floods or id in ticks}
        self._lifted &= floods
        if not self._responses:
            self._proof.forget()
        if floods:
            self._survey()
        for id, tick in ticks.items():
            if id in floods and id not in self._lifted:
                usual = self._pipeline.usually_served(tick.rows.dst[[tick.rows.weight.argmax()]])
                self._responses[id].take(tick, self._site, self._proof.proves, usual, self._settings.block.rate)

    def _survey(self) -> None:
        if time.monotonic() < self._surveyed_at + SURVEY_SECONDS:
            return
        lists = {"block.allow": self._settings.block.allow, "detect.allow_sources": self._settings.detect.allow_sources}
        site = Site.survey([(each, key) for key, networks in lists.items() for each in networks], self._brokers.found)
        if site != self._site:
            for response in self._responses.values():
                response.release(site.never)
        self._site, self._surveyed_at = site, time.monotonic()

    def _enforce(self) -> None:
        responses = [response for id, response in self._responses.items() if id not in self._lifted]
        before, self._blocks = self._blocks, {block.name: block for each in responses for block in each.blocks}
        self._since = {name: self._since.get(name, self._now) for name in self._blocks}
        for name, block in (before | self._blocks).items():
            if name not in self._blocks:
                log.info("incident %s: %slifted: %s", block.incident, "dry run: " * (not self._firewall), block)
            elif block != before.get(name):
                log.info("incident %s: %s%s", block.incident, "would " * (not self._enforcing), block)
        if self._firewall:
            wanted = list(self._blocks.values()), self._site, self._settings.block.expire_seconds
            if wanted != self._scripted_for:
                self._script, self._scripted_for = script(*wanted), wanted
            self._firewall.keep(self._script, wanted[2])
            self._fronts.follow(wanted[0] if self._enforcing else (), self._site.own, self._now)

    def _hold(self) -> list[Incident]:
        """Tell the detector of the floods that the counters show, since its source may no longer see them."""
        if not self._firewall or not self._pipeline or (reading := self._firewall.reading) is self._heeded:
            return []
        self._heeded = reading
        rates: dict[str, float] = {}
        for name, block in self._blocks.items():
            if reading.rates.get(name, 0) >= GOING_ON[block.action]:
                rates[block.incident] = rates.get(block.incident, 0) + reading.rates[name]
        return [event for id, rate in rates.items() for event in self._pipeline.hold(id, rate)]
