"""Logs in to the broker as the agent would, and publishes nothing."""

import secrets
import socket
import ssl

from burstwatch.agent.doctor.finding import Finding
from burstwatch.agent.outputs.connection import Access, Connection, explain
from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import PASSWORD_VARIABLE, MqttSettings

_THIS_HOST = ("localhost", "127.0.0.1", "::1")


def check_broker(settings: MqttSettings, agent: str) -> Finding:
    """Whether the broker can be reached, is trusted, and lets this agent in."""
    if not settings.broker:
        return Finding("broker", "skip", "none is set, so incidents stay on this host")
    try:
        access = Access.of(settings, agent)
    except InputError as error:
        return Finding("broker", "fail", str(error), "correct that file, or its path under [mqtt] in the settings")
    broker = access.broker
    try:
        # Under the running agent's client id, the broker would throw that agent out.
        Connection(access, f"doctor{secrets.token_hex(6)}").leave()
    except OSError as error:
        return Finding("broker", "fail", f"{broker}: {explain(error)}", _remedy(error, access))
    if access.password and not broker.tls and broker.host not in _THIS_HOST:
        return Finding("broker", "warn", f"{broker} lets us in, but the password travels in the clear", "use mqtts://")
    return Finding("broker", "ok", f"{broker} lets this agent in{f' as {access.username}' if access.username else ''}")


def _remedy(error: OSError, access: Access) -> str:
    broker = access.broker
    if isinstance(error, socket.gaierror):
        return f"check the spelling of {broker.host}, and this host's DNS"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "set mqtt.ca_file to the authority that signed the broker's certificate, and use a name that it lists"
    if isinstance(error, ssl.SSLError):
        return f"check that port {broker.port} speaks TLS, and whether it wants mqtt.cert_file"
    if "refused this agent" in str(error):
        return f"set mqtt.username, and the password in mqtt.password_file or {PASSWORD_VARIABLE}"
    return f"check that a broker listens on port {broker.port} of {broker.host}, and that no firewall is in the way"
