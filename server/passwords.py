"""Makes and checks secrets. Only their hashes are stored."""

import base64
import hashlib
import hmac
import secrets

# A gateway's password is 192 random bits, so its hash need not be slow: a whole fleet may reconnect at once.
_GATEWAY_ROUNDS = 101
# A person's may be guessed. This is scrypt at 32 MiB, which takes some tenths of a second.
_SCRYPT_COST, _SCRYPT_BLOCK, _SCRYPT_LANES = 1 << 15, 8, 3


def new_secret() -> str:
    """A password or token that is safe in a URL, a header and TOML."""
    return secrets.token_hex(24)


def digest(token: str) -> str:
    """What is stored of a random token."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def hash_for_broker(password: str, salt: bytes | None = None) -> str:
    """A hash in the form of Mosquitto's password file, so that one serves both brokers."""
    salt = salt or secrets.token_bytes(12)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(errors="replace"), salt, _GATEWAY_ROUNDS)
    return f"$7${_GATEWAY_ROUNDS}${_text(salt)}${_text(key)}"


def hash_for_person(password: str, salt: bytes | None = None) -> str:
    """A slow hash."""
    salt = salt or secrets.token_bytes(16)
    raw = password.encode(errors="replace")
    key = hashlib.scrypt(raw, salt=salt, n=_SCRYPT_COST, r=_SCRYPT_BLOCK, p=_SCRYPT_LANES, maxmem=64 << 20)
    return f"$scrypt$1${_text(salt)}${_text(key)}"


def matches(password: str, stored: str) -> bool:
    """Whether either kind of hash was made from `password`."""
    _, scheme, _, salt, _ = stored.split("$")
    again = hash_for_person if scheme == "scrypt" else hash_for_broker
    return hmac.compare_digest(again(password, base64.b64decode(salt)), stored)


def _text(raw: bytes) -> str:
    return base64.b64encode(raw).decode()
