"""The fleet's own certificate authority, and the broker's certificate from it."""

import datetime
import ipaddress
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from burstwatch.config.errors import InputError

AUTHORITY_FILE = "authority.pem"  # Its key and its certificate.
BROKER_FILE = "broker.pem"  # Likewise.
# A router without a clock battery wakes up years ago, and nobody visits a thousand of them to renew anything.
_VALID_FROM = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_VALID_FOR = datetime.timedelta(days=30 * 365)
_USAGES = (
    "digital_signature",
    "content_commitment",
    "key_encipherment",
    "data_encipherment",
    "key_agreement",
    "key_cert_sign",
    "crl_sign",
    "encipher_only",
    "decipher_only",
)


@dataclass(frozen=True)
class Authority:
    """What gateways trust."""

    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @property
    def pem(self) -> str:
        """The certificate alone, which is no secret."""
        return self.certificate.public_bytes(serialization.Encoding.PEM).decode()

    def issue(self, hosts: Iterable[str]) -> bytes:
        """A new key and a server's certificate for these names and addresses, in one PEM file."""
        key = ec.generate_private_key(ec.SECP256R1())
        builder = (
            _builder("burstwatch broker", key, ("digital_signature",))
            .issuer_name(self.certificate.subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
            .add_extension(x509.SubjectAlternativeName(map(_general_name, dict.fromkeys(hosts))), critical=False)
        )
        return _pem(key, builder.sign(self.key, hashes.SHA256()))


def authority_in(folder: Path) -> Authority:
    """The folder's authority, which is made if there is none."""
    path = folder / AUTHORITY_FILE
    if not path.exists():
        key, name = ec.generate_private_key(ec.SECP256R1()), "burstwatch fleet authority"
        builder = _builder(name, key, ("key_cert_sign", "crl_sign")).issuer_name(_name(name))
        builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        write_secret(path, _pem(key, builder.sign(key, hashes.SHA256())))
    try:
        stored = serialization.load_pem_private_key(path.read_bytes(), password=None)
        if not isinstance(stored, ec.EllipticCurvePrivateKey):
            raise TypeError
        return Authority(stored, x509.load_pem_x509_certificate(path.read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{path}: not the fleet's authority: restore it, or delete it and enroll anew") from None


def write_secret(path: Path, content: bytes, *, flush: bool = True) -> None:
    """Replace a file in one step. A new one is for its owner alone, and an old one keeps its owner and mode."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        if path.exists():
            old, new = path.stat(), os.fstat(file.fileno())
            if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):  # The service's sandbox forbids the call itself.
                os.fchown(file.fileno(), old.st_uid, old.st_gid)
            os.fchmod(file.fileno(), old.st_mode)
        file.write(content)
        if flush:
            file.flush()
            os.fsync(file.fileno())
    Path(file.name).replace(path)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _builder(name: str, key: ec.EllipticCurvePrivateKey, usages: tuple[str, ...]) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(_name(name))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(datetime.datetime.now(datetime.UTC) + _VALID_FOR)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.KeyUsage(**{usage: usage in usages for usage in _USAGES}), critical=True)
    )


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _pem(key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> bytes:
    encoding = serialization.Encoding.PEM
    private = key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private + certificate.public_bytes(encoding)
