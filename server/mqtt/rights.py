"""Who may connect to the embedded broker, and to which topics."""

from collections.abc import Mapping
from dataclasses import dataclass

from burstwatch.agent.wire.topics import split_topic, topic
from burstwatch.server import passwords

# Each enrolled gateway's password hash, and None for each revoked one.
Roll = Mapping[str, str | None]


@dataclass(frozen=True)
class Rights:
    """What one client may do. Without a name it is a guest, who may use any name that was never enrolled."""

    name: str | None = None
    password_hash: str | None = None

    def hold(self, roll: Roll) -> bool:
        """False once the gateway is revoked, or enrolled anew."""
        return self.name is None or roll.get(self.name) == self.password_hash

    def may_publish(self, text: str, roll: Roll) -> bool:
        """Commands come from the server alone."""
        return self.may_receive(text, roll) and split_topic(text)[1] != "command"

    def may_receive(self, text: str, roll: Roll) -> bool:
        """Checked for each message, so that it holds whatever filter matched."""
        try:
            owner, _ = split_topic(text)
        except ValueError:
            return False
        return owner not in roll if self.name is None else owner == self.name and self.hold(roll)

    def may_subscribe(self, topic_filter: str) -> bool:
        """A gateway's filter must begin with its own name."""
        return self.name is None or topic_filter.startswith(topic(self.name, "command").removesuffix("command"))


def admit(username: str | None, password: str | None, roll: Roll, *, guests: bool) -> Rights | None:
    """A client's rights, or None to refuse it."""
    if username is None or (username not in roll and password is None):
        return Rights() if guests else None
    stored = roll.get(username)
    return Rights(username, stored) if stored and passwords.matches(password or "", stored) else None
