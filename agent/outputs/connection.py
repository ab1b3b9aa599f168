"""One connection to an MQTT broker, on paho 1.6 or 2, driven by its caller's thread."""

import logging
import select
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt import client as paho

from burstwatch.agent.wire.commands import MAX_COMMAND_BYTES
from burstwatch.config.encoding import decode_text
from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import Broker, MqttSettings

log = logging.getLogger(__name__)

KEEPALIVE_SECONDS = 30  # The broker publishes the last will after one and a half of these.
ANSWER_SECONDS = 20  # A broker that owes an answer for longer is gone: TCP alone would wait a quarter of an hour.
MAX_PACKET_BYTES = MAX_COMMAND_BYTES + 1024  # With room for the topic, so that a command that was cut is too long.
MAX_CA_BYTES = 1 << 20  # Several times the bundle of all public authorities.
_REFUSED = 0x80  # In a SUBACK.


class _Client(paho.Client):
    """paho gathers a packet of up to 256 MB, and MQTT 3.1.1 cannot ask for less. This one drops the excess."""

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][MAX_PACKET_BYTES:]
        return super()._sock_recv(min(bufsize, MAX_PACKET_BYTES))


@dataclass(frozen=True)
class Access:
    """A broker, and what it takes to get in."""

    broker: Broker
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    @classmethod
    def of(cls, settings: MqttSettings, agent: str) -> Self:
        """Read the secrets and certificates. Raises InputError."""
        broker = Broker.parse(settings.broker or "")
        password = broker.password or settings.find_password()
        username = broker.username or settings.username or (agent if password else None)
        return cls(broker, username, password, _tls(settings) if broker.tls else None)


class Connection:
    """Every method raises OSError when the connection fails. Nothing is retried here: the outbox does that."""

    def __init__(self, access: Access, client_id: str, will: tuple[str, bytes] | None = None) -> None:
        self.on_message: Callable[[bytes], None] = lambda payload: None
        self._acknowledged: list[int] = []
        self._owed: set[int] = set()
        self._heard = time.monotonic()
        self._verdict: Any = None
        self._subscribed_for = ""  # For the warning, if the broker refuses.
        # A new client for each connection, or paho would resend from its own unbounded queue.
        versions = getattr(paho, "CallbackAPIVersion", None)
        options: dict[str, Any] = {"callback_api_version": versions.VERSION2} if versions else {}
        self._client = client = _Client(client_id=client_id, clean_session=True, **options)
        client.on_connect = self._on_connect
        client.on_publish, client.on_subscribe = self._on_answer, self._on_subscribe
        client.on_message = self._on_message
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)
        if will:
            client.will_set(*will, qos=1, retain=True)
        try:
            client.connect(access.broker.host, access.broker.port, KEEPALIVE_SECONDS)
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._verdict is None:
                self.wait(1)
        except OSError:
            self.drop()
            raise

    def subscribe(self, topic: str, what: str) -> None:
        """Subscribe. A broker handles packets in order, so this is in force before whatever is published next."""
        self._subscribed_for = what
        self._owe(self._client.subscribe(topic, qos=1)[1] or 0)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> int:
        """Send at QoS 1. Returns the number that `wait` gives when the broker has taken it."""
        return self._owe(self._client.publish(topic, payload, qos=1, retain=retain).mid)

    def wait(self, seconds: float, wake: int | None = None) -> list[int]:
        """Serve the connection until something happens, on it or on `wake`. Returns what was acknowledged."""
        client, sock = self._client, self._socket()
        if not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
            poll = select.poll()
            poll.register(sock, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
            if wake is not None:
                poll.register(wake, select.POLLIN)
            poll.poll(1000 * max(seconds, 0))
        try:
            failed = client.loop_read() or (client.want_write() and client.loop_write()) or client.loop_misc()
        except OSError:
            raise  # paho 1.6 lets TLS errors and timeouts through, where 2 returns a code.
        except Exception as error:  # paho's parser raises all kinds at bytes that are not MQTT.
            raise ConnectionError(f"the other end does not speak MQTT ({type(error).__name__})") from None
        if self._verdict not in (None, 0):
            raise ConnectionError(f"the broker refused this agent ({_refusal(self._verdict)})")
        if failed and not self._acknowledged:
            raise self._closed()
        if (self._owed or self._verdict is None) and time.monotonic() - self._heard > ANSWER_SECONDS:
            raise TimeoutError(f"no answer for {ANSWER_SECONDS} s")
        acknowledged, self._acknowledged = self._acknowledged, []
        return acknowledged

    def leave(self) -> None:
        """Disconnect in good order, so that the broker discards the last will."""
        self._client.disconnect()
        self.drop()

    def drop(self) -> None:
        """Close the socket without a word."""
        if sock := self._client.socket():
            sock.close()
        # The callbacks make a cycle, which would keep the client until the next full collection.
        self._client.on_connect = self._client.on_publish = self._client.on_subscribe = self._client.on_message = None

    def _socket(self) -> Any:
        if sock := self._client.socket():
            return sock
        raise self._closed()

    def _closed(self) -> ConnectionError:
        hint = " at once: check mqtt:// against mqtts://, and certificates" if self._verdict is None else ""
        return ConnectionError(f"the connection was closed{hint}")

    def _owe(self, number: int) -> int:
        if not self._owed:
            self._heard = time.monotonic()
        self._owed.add(number)
        return number

    def _on_connect(self, client: Any, data: Any, flags: Any, verdict: Any, *rest: Any) -> None:
        self._verdict = verdict

    def _on_answer(self, client: Any, data: Any, number: int, *rest: Any) -> None:
        self._heard = time.monotonic()
        self._owed.discard(number)
        self._acknowledged.append(number)

    def _on_subscribe(self, client: Any, data: Any, number: int, granted: Any, *rest: Any) -> None:
        if getattr(granted[0], "value", granted[0]) >= _REFUSED:
            log.warning("the broker refuses this agent %s", self._subscribed_for)
        self._on_answer(client, data, number)

    def _on_message(self, client: Any, data: Any, message: Any) -> None:
        self._heard = time.monotonic()
        if not message.retain:  # A retained command would be obeyed anew at each start, also after it was undone.
            self.on_message(message.payload)


def explain(error: Exception) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}): check mqtt.ca_file, the name and the clock"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error}): check the port and the certificates"
    return getattr(error, "strerror", None) or str(error)


def _refusal(verdict: Any) -> str:
    text = paho.connack_string(verdict) if isinstance(verdict, int) else str(verdict)
    return text.removeprefix("Connection Refused: ").rstrip(".").lower()


def _authorities(settings: MqttSettings) -> str | None:
    """The certificates to trust in place of the system's, as ASCII however their file was saved."""
    texts = [settings.ca] if settings.ca else []
    if settings.ca_file:
        with settings.ca_file.open("rb") as file:
            texts.append(decode_text(file.read(MAX_CA_BYTES)))
    # Never empty, which would mean the system's after all.
    return "\n".join([*texts, ""]).encode("ascii", errors="ignore").decode() if texts else None


def _tls(settings: MqttSettings) -> ssl.SSLContext:
    def refuse_password() -> str:
        raise InputError(f"{settings.key_file or settings.cert_file}: the key is encrypted, and must not be")

    for path in filter(None, (settings.ca_file, settings.cert_file, settings.key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cadata=_authorities(settings))
    except (ssl.SSLError, TypeError, ValueError):
        raise InputError(f"{settings.ca_file or 'mqtt.ca'}: not a certificate in PEM form") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, refuse_password)
        except ssl.SSLError:
            raise InputError(f"{settings.cert_file}: not a PEM certificate, or its key is missing or wrong") from None
    return context
