import datetime
import os
import subprocess
import sys

import pytest
from cryptography import x509

from sweep import InputError
from sweep.execution.clusters.keys import key_file, throwaway_pem
from tests.processes import started, wait_until

HOLDING = """
import pathlib, sys, time
from sweep.execution.clusters.keys import key_file

with key_file("secret", pathlib.Path(sys.argv[1])) as path:
    print(path, flush=True)
    time.sleep(600)
"""


def test_keys_are_new_each_time_and_hold_on_nodes_whose_clocks_are_a_day_off():
    first, second = (x509.load_pem_x509_certificate(throwaway_pem().encode()) for _ in range(2))
    assert first.public_key() != second.public_key()
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    assert first.not_valid_before_utc < now - day and now + 365 * day < first.not_valid_after_utc


def test_the_file_is_its_owner_s_alone_whatever_the_umask_and_goes_afterwards(tmp_path):
    usual = os.umask(0)
    try:
        with key_file("secret", tmp_path) as path:
            assert path.read_text() == "secret"
            assert [each.stat().st_mode & 0o777 for each in (path.parent, path)] == [0o700, 0o600]
    finally:
        os.umask(usual)
    assert list(tmp_path.iterdir()) == []


def test_the_file_goes_also_when_its_process_is_killed(tmp_path):
    folder = tmp_path / "it's $odd"
    folder.mkdir()
    with started([sys.executable, "-c", HOLDING, folder], stdout=subprocess.PIPE) as holder:
        assert os.path.exists(holder.stdout.readline().strip())
        holder.kill()
        wait_until(lambda: not any(folder.iterdir()), seconds=60)


def test_a_file_system_that_ignores_modes_gets_no_keys(tmp_path, monkeypatch):
    def mkdir(path, mode, mkdir=os.mkdir):
        mkdir(path)
        os.chmod(path, 0o755)

    monkeypatch.setattr(os, "mkdir", mkdir)
    with pytest.raises(InputError, match=r"lets others read.*set tls_ca_file"), key_file("secret", tmp_path):
        pass
    assert list(tmp_path.iterdir()) == []
