"""The command line as a process of its own, to be signalled and killed."""

import contextlib
import json
import sqlite3
import subprocess
import sys
import time

import psutil


class Command:
    def __init__(self, *arguments, **options):
        command = [sys.executable, "-m", "islands", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, **pipes, **options)

    def finish(self):
        try:
            self.out, self.err = self.process.communicate(timeout=120)
        finally:
            self.process.kill()
        return self.process.returncode

    def document(self):
        assert self.finish() == 0, self.err
        return json.loads(self.out)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def wait_for_records(self, folder, kind, count=1):
        wait_until(lambda: self.process.poll() is not None or records(folder, kind) >= count)
        assert self.process.poll() is None, self.process.communicate()


def records(folder, kind):
    if not (folder / "results.sqlite").exists():
        return 0
    with contextlib.closing(sqlite3.connect(folder / "results.sqlite")) as database:
        return database.execute("SELECT count(*) FROM records WHERE kind = ?", [kind]).fetchone()[0]


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def actors_among(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found += [process] * ("ray::IslandsWorker" in " ".join(process.cmdline()))
    return found


class Runner:
    """A worker that runs whatever it is sent."""

    def __init__(self, node):
        pass

    def run(self, function, *arguments):
        return function(*arguments)


def replies_of(backend, count):
    replies = []
    wait_until(lambda: replies.extend(backend.wait(0.05)) or len(replies) >= count)
    return replies


def tls_variables(folder):
    """Make a certificate for loopback, and return the variables that have Ray use it."""
    key, certificate = str(folder / "key.pem"), str(folder / "certificate.pem")
    command = [
        "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=ray",
        "-addext", "subjectAltName=IP:127.0.0.1,DNS:localhost", "-keyout", key, "-out", certificate,
    ]  # fmt: skip
    subprocess.run(command, check=True, capture_output=True)
    return {
        "RAY_USE_TLS": "1",
        "RAY_TLS_SERVER_CERT": certificate,
        "RAY_TLS_SERVER_KEY": key,
        "RAY_TLS_CA_CERT": certificate,
    }
