"""The addresses under which the server is reached, and its TLS certificate for them."""

import ipaddress
import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import ifaddr
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ecgbio.errors import InputError
from ecgbio.files import written_whole
from ecgbio.web.settings import Settings

LIFETIME = timedelta(days=397)  # the longest that Apple's devices take from any issuer
RENEWAL = timedelta(days=30)  # A certificate this close to its end is replaced.
LOOPBACK = ("localhost", "127.0.0.1", "::1")
EVERY_ADDRESS = ("0.0.0.0", "::")
# No phone is on the adapter of a container, a virtual machine, WSL or a VPN.
VIRTUAL_ADAPTER = re.compile(
    r"^(docker|podman|br-|bridge\d|veth|virbr|vmnet|vbox|lx[cd]br|u?tun|tap|wg)"
    r"|virtual|tunnel|vpn|tailscale|zerotier",
    re.IGNORECASE,
)
USUALLY_VIRTUAL = ipaddress.ip_network("172.16.0.0/12")  # Docker and WSL choose from these


def own_hosts(settings: Settings) -> list[str]:
    """Every host that is this server. The first is the best for a link."""
    hosts = [*settings.other_hosts]
    hosts += (
        _network_addresses(settings.host) if settings.host in EVERY_ADDRESS else [settings.host]
    )
    if not settings.on_loopback:
        name = socket.gethostname().lower()
        hosts += [name, name.partition(".")[0] + ".local"] if name.isascii() else []
    return list(dict.fromkeys([*hosts, *LOOPBACK]))


def link(settings: Settings, host: str, port: int) -> str:
    scheme = "https" if settings.uses_tls else "http"
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def bind(host: str, port: int) -> socket.socket:
    """Give a socket that already listens, so that a link works as soon as it is printed."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise InputError(
            f"can't listen on {host}, port {port} ({error.strerror}): "
            "give another --port, or with --host an address of this computer"
        ) from None
    # Otherwise a reply's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _network_addresses(every_address: str) -> list[str]:
    """Give the addresses of one IP version, first those that a phone is likely to reach."""
    version, ranks = ipaddress.ip_address(every_address).version, {}
    for adapter in ifaddr.get_adapters():
        for ip in adapter.ips:
            address = ipaddress.ip_address(ip.ip if isinstance(ip.ip, str) else ip.ip[0])
            # On Windows the adapter has the driver's name, and the address has the connection's.
            is_virtual = any(map(VIRTUAL_ADAPTER.search, (adapter.nice_name, ip.nice_name)))
            if address.version == version and not (address.is_loopback or address.is_link_local):
                ranks[str(address)] = (is_virtual, address in USUALLY_VIRTUAL)
    return sorted(ranks, key=ranks.__getitem__) or (["::1"] if version == 6 else [])


def self_signed(folder: Path, hosts: Sequence[str]) -> Path:
    """Give a file with a key and a certificate for ``hosts``.

    The last one is used again while it fits, so that a phone has to trust it only once.
    """
    path = folder / "server.pem"
    with suppress(OSError, ValueError):
        certificate = _load(path)
        lasts = certificate.not_valid_after_utc > datetime.now(UTC) + RENEWAL
        if lasts and set(map(_as_name, hosts)) <= set(_names(certificate)):
            return path
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with written_whole(path, private=True) as file:
        file.write(_make_certificate(hosts))
    return path


def check_certificate(certificate: Path, key: Path | None) -> None:
    """Refuse a pair that the server couldn't use."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(
            f"can't use the certificate {certificate} ({error}): give it in PEM, "
            "and with --key its own key, without a passphrase"
        ) from None


def _load(path: Path) -> x509.Certificate:
    return x509.load_pem_x509_certificates(path.read_bytes())[0]


def fingerprint(path: Path) -> str:
    """Give the SHA-256 fingerprint, as a browser shows it."""
    return _load(path).fingerprint(hashes.SHA256()).hex(":").upper()


def hosts_in(path: Path) -> list[str]:
    """The hosts that a certificate is for, wildcards aside."""
    return [str(name.value) for name in _names(_load(path)) if "*" not in str(name.value)]


def _names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    lists = [e.value for e in certificate.extensions]
    names = [n for each in lists if isinstance(each, x509.SubjectAlternativeName) for n in each]
    return [name for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]


def _as_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _make_certificate(hosts: Sequence[str]) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "ecgbio serve")])
    start = datetime.now(UTC) - timedelta(days=1)  # a phone's clock may be behind
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(map(_as_name, hosts)), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        # It can vouch for no other site, even on a phone that is told to trust it.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return certificate.public_bytes(pem) + private
