"""The add-ons of `burstwatch run`. A new one is a `LiveAddon`, a function that builds it, and a line in ADDONS."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

from burstwatch.agent.service.history import History
from burstwatch.agent.service.live_addon import Context, LiveAddon
from burstwatch.agent.service.models import Models
from burstwatch.agent.service.printer import Printer
from burstwatch.config.errors import InputError
from burstwatch.config.settings import Settings


@dataclass(frozen=True)
class Entry:
    """`build` returns None where the settings do not ask for the add-on, and raises InputError where they are bad.

    A reload builds it anew, and hands it the old one's state, if `depends` gives another value or the agent's name
    has changed.
    """

    build: Callable[[Settings, Context], LiveAddon | None]
    depends: Callable[[Settings], object] = lambda settings: None


def _mqtt(settings: Settings, context: Context) -> LiveAddon | None:
    if not settings.mqtt.broker:
        return None
    from burstwatch.agent.outputs.mqtt import live_output  # paho and ssl take memory.

    return live_output(settings, context)


def _notifications(settings: Settings, context: Context) -> LiveAddon | None:
    if not settings.notify.wanted:
        return None
    from burstwatch.agent.outputs.notify.choice import receivers_for
    from burstwatch.agent.outputs.notify.live import Notifications

    return Notifications(receivers_for(settings.notify), context)


def _home_assistant(settings: Settings, context: Context) -> LiveAddon | None:
    if not (broker := settings.home_assistant.find_broker(settings.mqtt)):
        return None
    from burstwatch.agent.outputs.home_assistant import HomeAssistant

    return HomeAssistant(broker, settings.home_assistant.prefix, context)


def _metrics(settings: Settings, context: Context) -> LiveAddon | None:
    if not settings.metrics.listen:
        return None
    if not find_spec("prometheus_client"):  # As on a router, where the agent is installed without its dependencies.
        raise InputError("metrics.listen needs the Python package prometheus-client, which is not installed")
    from burstwatch.agent.outputs.metrics import Metrics

    return Metrics(settings.metrics.listen, context.agent)


def _evidence(settings: Settings, context: Context) -> LiveAddon | None:
    if not (settings.evidence.enabled and settings.sources.kind == "interfaces"):
        return None
    from burstwatch.agent.outputs.evidence import EvidenceOutput

    return EvidenceOutput(settings.evidence, context)


def _blocker(settings: Settings, context: Context) -> LiveAddon | None:
    if settings.block.mode == "off":
        return None
    from burstwatch.agent.outputs.blocking.addon import Blocker

    return Blocker(settings)


# Each event goes down this list, so what stores it comes before what shows it.
ADDONS = {
    "history": Entry(lambda settings, context: History(context.folder, context.scribe)),
    "mqtt": Entry(_mqtt, lambda settings: (settings.mqtt, settings.mqtt.find_seed())),
    "notify": Entry(_notifications, lambda settings: settings.notify),
    "printer": Entry(lambda settings, context: Printer(context.scribe, json=context.json)),
    "model": Entry(Models, Models.depends),
    "block": Entry(_blocker, lambda settings: settings.block.mode),
    "evidence": Entry(_evidence, lambda settings: (settings.evidence, settings.sources.kind)),
    "metrics": Entry(_metrics, lambda settings: settings.metrics),
    "Home Assistant": Entry(
        _home_assistant, lambda settings: (settings.home_assistant, settings.home_assistant.find_broker(settings.mqtt))
    ),
}
