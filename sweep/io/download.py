"""Files named by an address and a checksum."""

import hashlib
import logging
import os
import re
import urllib.parse
from pathlib import Path, PurePosixPath

from sweep.errors import InputError
from sweep.volumes.wording import one_line, setting

logger = logging.getLogger(__name__)


def _sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_sha256(path: Path, expected: str) -> None:
    if (found := _sha256_of(path)) != expected:
        raise InputError(f"its SHA-256 is {found}, not the one in {setting('sha256')}")


def _local_copy(name: str, sha256: str) -> Path | None:
    folder = os.environ.get("SWEEP_DATA")
    if not folder:
        return None
    candidates = Path(folder).expanduser().absolute().rglob("*")
    return next(
        (path for path in candidates if path.name == name and path.is_file() and _sha256_of(path) == sha256), None
    )


def download(url: str, sha256: str) -> Path:
    """The file, from the folder that SWEEP_DATA names, or from the user's cache, into which it is fetched once."""
    import pooch

    name = PurePosixPath(urllib.parse.unquote(urllib.parse.urlsplit(url).path)).name
    if copy := _local_copy(name, sha256):
        return copy
    # The name's ending tells the format.
    target = pooch.os_cache("sandsweep") / "downloads" / f"{sha256}-{re.sub(r'[^A-Za-z0-9._-]', '_', name)[-100:]}"
    if not target.exists():
        logger.info("downloading %s to %s", url, target.parent)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", fname=target.name, path=target.parent))
    except (ValueError, OSError, EOFError) as error:
        if found := re.search(r"but got ([0-9a-f]{64})", str(error)):
            raise InputError(f"the download's SHA-256 is {found[1]}, not the one in {setting('sha256')}") from None
        raise InputError(
            f"the download failed ({one_line(error)}). If you have {name}, set SWEEP_DATA to its folder"
        ) from error
