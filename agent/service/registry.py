"""The add-ons of `burstwatch run`. A new one is a `LiveAddon`, a function that builds it, and a line in ADDONS."""

from collections.abc import Callable
from dataclasses import dataclass

from burstwatch.agent.service.history import History
from burstwatch.agent.service.live_addon import Context, LiveAddon
from burstwatch.agent.service.models import Models
from burstwatch.agent.service.printer import Printer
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


# Each event goes down this list, so what stores it comes before what shows it.
ADDONS = {
    "history": Entry(lambda settings, context: History(context.folder, context.scribe)),
    "mqtt": Entry(_mqtt, lambda settings: (settings.mqtt, settings.mqtt.find_seed())),
    "printer": Entry(lambda settings, context: Printer(context.scribe, json=context.json)),
    "model": Entry(Models, Models.depends),
}
