"""The TLS keys that admit a cluster's owner: the user's own, or else throwaway ones."""

import contextlib
import datetime
import os
import ssl
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from sweep.errors import InputError
from sweep.study.cluster import ClusterSpec

TlsOptions = dict[str, Any]
"""Arguments for Dask's `Security`, which takes either the path of a PEM file or its text."""

_VALID_BEFORE_AND_AFTER = datetime.timedelta(days=3650)
_REMOVE_WHEN_INPUT_ENDS = 'read -r _; rm -f -- "$1"; rmdir -- "$2"'


def _for_every_role(ca: str, cert: str, key: str | None) -> TlsOptions:
    options: TlsOptions = {"require_encryption": True, "tls_ca_file": ca}
    for role in ("client", "scheduler", "worker"):
        options |= {f"tls_{role}_cert": cert, f"tls_{role}_key": key}
    return options


def users_keys(ca_file: Path | None, cert: Path | None, key: Path | None) -> TlsOptions:
    """Empty if the user names none."""
    if ca_file is None or cert is None:
        return {}
    try:
        ssl.create_default_context(cafile=ca_file).load_cert_chain(cert, key)
    except OSError as error:
        files = ", ".join(str(path) for path in (ca_file, cert, key) if path)
        raise InputError(f"cannot load the TLS files {files}: {error}") from error
    return _for_every_role(str(ca_file), str(cert), str(key) if key else None)


def throwaway_pem() -> str:
    """A new certificate, which is its own authority, and its key.

    Those of `Security.temporary` are valid only from this second on, so a node whose clock is behind refuses them.
    """
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sandsweep")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _VALID_BEFORE_AND_AFTER,
        not_valid_after=now + _VALID_BEFORE_AND_AFTER,
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + secret).decode()


def keys_in(pem: str) -> TlsOptions:
    """From the text of a `throwaway_pem`."""
    return _for_every_role(pem, pem, None)


def keys_for(spec: ClusterSpec) -> TlsOptions:
    """For a scheduler that we start."""
    return users_keys(spec.tls_ca_file, spec.tls_cert, spec.tls_key) or keys_in(throwaway_pem())


def _require_private(path: Path) -> None:
    if path.stat().st_mode & 0o077:
        raise InputError(
            f"the file system of {path.parent} lets others read every file, so the jobs cannot be handed their keys"
            " there; choose a results folder on another, or set tls_ca_file, tls_cert and tls_key in [cluster]"
        )


@contextlib.contextmanager
def key_file(pem: str, parent: Path) -> Iterator[Path]:
    """Keep `pem` during the block in a folder under `parent` that only this user can enter."""
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=parent.absolute(), ignore_cleanup_errors=True) as folder:
        _require_private(Path(folder))
        path = Path(folder, "keys.pem")
        # A process that is killed removes nothing, but its pipes close.
        command = ["/bin/sh", "-c", _REMOVE_WHEN_INPUT_ENDS, "sh", str(path), folder]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True) as sh:
            try:
                with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                    file.write(pem)
                yield path
            finally:
                sh.kill()
