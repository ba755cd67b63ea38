"""What a queue's job runs: a pool of workers, which leaves in good order before the walltime or on SIGTERM."""

import argparse
import logging
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import psutil
from distributed.comm import get_address_host_port

from sweep.execution.clusters.keys import TlsOptions, keys_in, users_keys
from sweep.execution.clusters.local import WorkerPool
from sweep.files import await_files, retrying
from sweep.machine import memory_limit


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--name", required=True)
    parser.add_argument("--memory", type=int, required=True)
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--leave-after", type=float, required=True)
    for option in ("--keys", "--tls-ca-file", "--tls-cert", "--tls-key"):
        parser.add_argument(option, type=Path)
    return parser.parse_args()


def _keys(arguments: argparse.Namespace) -> TlsOptions:
    if arguments.keys is None:
        return users_keys(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)
    try:
        await_files([arguments.keys])
        return keys_in(retrying(arguments.keys.read_text))
    except OSError as error:
        sys.exit(
            f"{socket.gethostname()} cannot read the keys {arguments.keys} ({error.strerror}). Jobs must run under"
            " your account, and the results folder must be on a file system that all machines share."
        )


def main() -> None:
    """Serve until the job's time is up, it is cancelled, or the scheduler has gone."""
    arguments = _arguments()
    try:
        socket.create_connection(get_address_host_port(arguments.scheduler), timeout=30).close()
    except OSError as error:
        sys.exit(
            f"{socket.gethostname()} cannot reach the scheduler at {arguments.scheduler} ({error}). If the study still"
            " runs, set cluster.interface or cluster.host to a network that the nodes share."
        )
    tls = _keys(arguments)
    terminated = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: terminated.set())
    pool = WorkerPool([f"{arguments.name}-{number}" for number in range(arguments.workers)], replace_dismissed=False)
    pool.join(arguments.scheduler, min(arguments.memory, memory_limit()) // arguments.workers, tls, logging.INFO)
    deadline = psutil.Process().create_time() + arguments.leave_after
    while pool.alive and time.time() < deadline and not terminated.is_set():
        time.sleep(0.2)
    pool.stop(gently=True)
    sys.exit(1 if pool.failed else 0)


if __name__ == "__main__":
    main()
