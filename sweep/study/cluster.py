"""The `[cluster]` table: where a study runs. Nothing in it takes part in a run's identity."""

import datetime
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

QUEUE_KINDS = ("slurm", "pbs", "sge", "lsf")

_TLS_KEYS = ("tls_ca_file", "tls_cert", "tls_key")
_JOB_KEYS = ("jobs", "cores", "memory", "walltime", "queue", "account", "directives", "prologue", "python")
_KEYS_OF_KIND = {
    "local": ("workers", "memory_limit", "dashboard_address"),
    "scheduler": ("address", "scheduler_file", *_TLS_KEYS),
    "mpi": ("interface", "memory_limit", "dashboard_address", *_TLS_KEYS),
    **dict.fromkeys(QUEUE_KINDS, (*_JOB_KEYS, "interface", "host", "dashboard_address", *_TLS_KEYS)),
}


def parse_memory(amount: Any) -> int:
    """Bytes in an amount such as "4 GB" or "512MiB". A bare number is bytes."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", str(amount).strip().lower())
    if match:
        number, prefix, binary = match.groups()
        size = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
        if size >= 10**6:
            return size
    raise ValueError(f'{amount!r} is no amount of memory for a worker; write it with a unit, like "4 GB"')


def _parse_walltime(walltime: Any) -> datetime.timedelta:
    if isinstance(walltime, datetime.timedelta):
        return walltime
    # Two fields are refused: "10:00" is ten minutes to Slurm and ten hours to LSF.
    match = re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", str(walltime).strip())
    if not match:
        raise ValueError(f'{walltime!r} is no walltime; write "HH:MM:SS" or "D-HH:MM:SS"')
    days, hours, minutes, seconds = (int(field or 0) for field in match.groups())
    duration = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if duration.total_seconds() < 10:
        raise ValueError("a job needs at least 10 seconds to start and do any work")
    return duration


def _matching(pattern: str, complaint: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text!r} {complaint}")
        return text

    return AfterValidator(check)


Count = Annotated[int, Field(ge=1, strict=True)]
Memory = Annotated[int, BeforeValidator(parse_memory)]
Walltime = Annotated[datetime.timedelta, BeforeValidator(_parse_walltime)]
# Each queue system reads quotes in its header differently, so what would need them is refused.
Name = Annotated[str, _matching(r"\w[\w.@:,+/=-]*", "may hold only letters, digits and . @ : , + / = _ -")]
Line = Annotated[str, _matching(r"[^\r\n\0]+", "must be one line")]
Host = Annotated[str, _matching(r"(?!0[.0]*$)\w[\w.-]*", "must be one name or IPv4 address that workers can reach")]
HostAndPort = Annotated[str, _matching(r"[\w.-]+:\d{1,5}", 'must be a host and a port, like "127.0.0.1:8787"')]


class ClusterSpec(BaseModel):
    """The keys of `[cluster]`. Which of them apply depends on `kind`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    kind: Literal["local", "scheduler", "slurm", "pbs", "sge", "lsf", "mpi"] = "local"
    workers: Count | None = None
    memory_limit: Memory | None = None
    dashboard_address: HostAndPort = "127.0.0.1:8787"
    address: Line | None = None
    scheduler_file: Path | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    interface: Line | None = None
    host: Host | None = None
    jobs: Count = 1
    cores: Count = 1
    memory: Memory | None = None
    walltime: Walltime = datetime.timedelta(hours=1)
    queue: Name | None = None
    account: Name | None = None
    directives: tuple[Line, ...] = ()
    prologue: tuple[str, ...] = ()
    python: Line | None = None

    @model_validator(mode="before")
    @classmethod
    def _infer_kind(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.keys() & {"address", "scheduler_file"}:
            return {"kind": "scheduler", **keys}
        return keys

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        allowed = _KEYS_OF_KIND[self.kind]
        faults = []
        if stray := sorted(self.model_fields_set - {"kind", *allowed}):
            faults.append(f'kind = "{self.kind}" takes no {", ".join(stray)} (its keys are {", ".join(allowed)})')
        if self.kind == "scheduler" and (self.address is None) == (self.scheduler_file is None):
            faults.append("give either address or scheduler_file")
        if self.kind in QUEUE_KINDS and (self.interface is None) == (self.host is None):
            faults.append(
                'jobs must reach this machine, so give either interface (like "ib0") or host (its name on the'
                ' cluster\'s network); host = "127.0.0.1" serves only jobs that run on this very machine'
            )
        if self.kind == "sge" and self.cores > 1 and not any(line.startswith("-pe") for line in self.directives):
            faults.append(f'SGE needs your site\'s parallel environment, like directives = ["-pe smp {self.cores}"]')
        if any(getattr(self, key) for key in _TLS_KEYS) and not (self.tls_ca_file and self.tls_cert):
            faults.append("TLS needs tls_ca_file and tls_cert, and tls_key unless the certificate's file holds it")
        if faults:
            raise ValueError("; ".join(faults))
        return self

    def anchored(self, folder: Path) -> Self:
        """This table with its relative paths taken from `folder`, where the file that holds it lies."""

        def anchor(path: Path | str) -> Path:
            return (folder / os.path.expanduser(path)).absolute()

        paths: dict[str, Path | str] = {key: anchor(path) for key, path in self if isinstance(path, Path)}
        # A bare name is a command, which the job finds after its prologue.
        if self.python and "/" in self.python:
            paths["python"] = str(anchor(self.python))
        return self.model_copy(update=paths)
