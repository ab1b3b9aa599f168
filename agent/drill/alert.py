"""The incident that a drill sends down the alert path."""

import ipaddress
import secrets
from dataclasses import replace

import numpy as np

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.incident import Incident
from burstwatch.agent.simulate.floods import flood
from burstwatch.agent.simulate.site import members
from burstwatch.agent.simulate.traffic import play_flows
from burstwatch.config.detect import DetectSettings

# Addresses for documentation (RFC 5737), so that even a script that overlooks the mark can harm nobody.
_SITE, _ATTACKERS = ipaddress.ip_network("203.0.113.0/24"), ipaddress.ip_network("198.51.100.0/24")
_RATE, _SECONDS = 2000, 4


def drill_events(now: float, *, agent: str) -> list[Incident]:
    """The events of a simulated SYN flood that has just ended, as the detector reports it, marked as a drill."""
    rng, pipeline = np.random.default_rng(0), Pipeline(DetectSettings(local=(_SITE,)))
    attack = flood(rng, "syn", str(_SITE[10]), _RATE, now - _SECONDS, now, sources=members(rng, 200, _ATTACKERS))
    events = [event for flows in play_flows([attack], end=now) for event in pipeline.feed(flows)] + pipeline.finish()
    run = secrets.token_hex(6)
    return [
        replace(
            event, id=run, agent=agent, boot=run, seq=seq, drill=True, reason=f"A drill, not an attack: {event.reason}"
        )
        for seq, event in enumerate(events, 1)
    ]
