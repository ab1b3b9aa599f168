"""The receivers that the settings name."""

from collections import Counter

from burstwatch.agent.outputs.notify.receiver import Receiver
from burstwatch.config.notify import NotifySettings


def receivers_for(settings: NotifySettings) -> list[Receiver]:
    """Each under a name of its own, such as "ntfy" and "ntfy 2". Raises InputError."""
    # Only what is used is imported, which keeps the agent small.
    receivers: list[Receiver] = []
    if webhooks := settings.webhooks():
        from burstwatch.agent.outputs.notify.webhook import Webhook

        receivers += [Webhook(each, settings.severity) for each in webhooks]
    if settings.syslog:
        from burstwatch.agent.outputs.notify.syslog import Syslog

        receivers.append(Syslog(settings.syslog, settings.severity))
    if settings.command:
        from burstwatch.agent.outputs.notify.command import Command

        receivers.append(Command(settings.command, settings.severity))
    counts: Counter[str] = Counter()
    for receiver in receivers:
        counts[receiver.name] += 1
        if counts[receiver.name] > 1:
            receiver.name += f" {counts[receiver.name]}"
    return receivers
