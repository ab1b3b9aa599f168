"""What the control socket can be asked. A new request is a function and a line in REQUESTS."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, get_args

from burstwatch.agent.detect.exemptions import Exemption
from burstwatch.agent.service.agent import Agent
from burstwatch.agent.service.history import History
from burstwatch.agent.service.live_addon import Verdict


def _status(agent: Agent) -> dict[str, Any]:
    pps, bps = agent.meter.rates()
    facts = agent.addons.each(lambda addon: addon.facts())
    return asdict(agent.vitals.fill(agent.report())) | {
        "agent": agent.watch.agent,
        "pps": round(pps, 1),
        "bps": round(bps),
        "local": [str(network) for network in agent.settings.detect.local],
        "exceptions": len(agent.watch.pipeline.exemptions()),
        "facts": {label: text for own in facts.values() for label, text in own.items()},
        "incidents": [incident.to_record() for incident in agent.open_incidents()],
    }


def _incidents(agent: Agent, count: int = 20, id: str | None = None, only_open: bool = False) -> list[dict[str, Any]]:
    history = agent.addons.find(History)
    found = [agent.incident(id)] if id is not None else history.unclosed() if only_open else history.latest(count)
    return [incident.to_record() for incident in sorted(agent.as_they_stand(found), key=lambda each: each.start)]


def _feedback(agent: Agent, id: str, verdict: Verdict) -> dict[str, Any]:
    if verdict not in get_args(Verdict):
        raise ValueError("the verdict must be normal or attack")
    incident = agent.incident(id)
    exemption = agent.feedback(incident, verdict)
    agent.keeper.wait()
    return {
        "incident": incident.to_record(),
        "exception": exemption and _record(exemption),
        "problem": agent.keeper.problem,
    }


def _exceptions(agent: Agent) -> list[dict[str, Any]]:
    return [_record(exemption) for exemption in agent.watch.pipeline.exemptions()]


def _revoke(agent: Agent, id: str) -> dict[str, Any]:
    pipeline = agent.watch.pipeline
    found = [each for each in pipeline.exemptions() if id and each.id.startswith(id.strip().lower())]
    if len(found) != 1:
        raise ValueError(f"{'several exceptions have' if found else 'no exception has'} the id {id!r}: see --list")
    pipeline.revoke(found[0].id)
    agent.keeper.save_recent()
    agent.keeper.wait()
    return {"exception": _record(found[0]), "problem": agent.keeper.problem}


def _save(agent: Agent) -> None:
    agent.keeper.save()
    agent.keeper.wait()


def _notify(agent: Agent, begin: bool) -> Mapping[str, str | None] | None:
    """Why each receiver failed the test notification, or null while it is under way."""
    if not agent.settings.notify.wanted:
        return {}
    from burstwatch.agent.outputs.notify.live import Notifications

    return agent.addons.find(Notifications).trial(begin=begin)


def _blocks(agent: Agent, lift: str | None = None) -> dict[str, Any]:
    if agent.settings.block.mode == "off":
        return {"mode": "off", "problem": None, "blocks": [], "never": [], "lifted": []}
    from burstwatch.agent.outputs.blocking.addon import Blocker

    blocker = agent.addons.find(Blocker)
    if lifted := [] if lift is None else blocker.lift(lift):
        agent.keeper.save()
    return blocker.listing() | {"lifted": lifted}


def _record(exemption: Exemption) -> dict[str, Any]:
    return asdict(exemption) | {"text": exemption.describe()}


# Each runs on the detecting thread, takes the request's arguments by name, and returns JSON values.
REQUESTS: dict[str, Callable[..., object]] = {
    "status": _status,
    "incidents": _incidents,
    "feedback": _feedback,
    "exceptions": _exceptions,
    "revoke": _revoke,
    "save": _save,
    "notify": _notify,
    "blocks": _blocks,
}


def answer(agent: Agent, message: dict[str, Any]) -> object:
    """The answer to one request. Raises ValueError to refuse it."""
    name = str(message.get("request"))
    if name not in REQUESTS:
        raise ValueError(f"the running agent does not know the request {name!r}: it may be of an older release")
    return REQUESTS[name](agent, **message.get("arguments", {}))
