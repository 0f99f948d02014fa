"""A real PostgreSQL and a real S3-compatible server on loopback, and a line to one that can be cut."""

import json
import os
import select
import shutil
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

HOST, PATIENCE = "127.0.0.1", 300
PASSWORD, KEY, SECRET = "hunter2-in-the-dark", "dummy-key", "dummy-secret-of-the-tests"


def wait_for(condition, passing=OSError):
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(passing):
            if found := condition():
                return found
        time.sleep(0.5)
    raise TimeoutError


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def program(name, *places):
    """CI must not pass for want of a server."""
    if found := shutil.which(name, path=os.pathsep.join([*map(str, places), os.environ["PATH"]])):
        return found
    return (pytest.fail if os.environ.get("SCALEDFLOW_CI") else pytest.skip)(f"needs {name}, which .ci/run installs")


def sql(address, *statements):
    """In one transaction. Returns the rows of the last, if it is a select."""
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(address) as connection, connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
        found = cursor.fetchall() if statements[-1].startswith("select") else None
        connection.commit()
    return found


@contextmanager
def postgres():
    """Yields its address. It refuses to run as root."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    user, [port] = "postgres" if os.geteuid() == 0 else None, free_ports(1)
    with TemporaryDirectory() as folder:

        def call(name, *arguments):
            subprocess.run([program(name, *debian), "-D", "data", *arguments], cwd=folder, user=user, check=True)

        program("initdb", *debian)
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        call("initdb", "-U", "team", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "-E", "UTF8")
        options = f"-p {port} -h {HOST} -k '' -c fsync=off"
        call("pg_ctl", "-l", "log", "-o", options, "-t", str(PATIENCE), "start")
        try:
            yield f"postgresql://team:{PASSWORD}@{HOST}:{port}/postgres"
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


def use_s3(monkeypatch, port, secret=SECRET):
    """Points every S3 client at this port, and at no configuration or credentials of the machine's."""
    import fsspec
    import s3fs

    for name in [name for name in os.environ if name.upper().startswith("AWS_") or name.upper().endswith("_PROXY")]:
        monkeypatch.delenv(name)
    for name, value in {
        "ENDPOINT_URL": f"http://{HOST}:{port}",
        "ACCESS_KEY_ID": KEY,
        "SECRET_ACCESS_KEY": secret,
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": os.devnull,
        "SHARED_CREDENTIALS_FILE": os.devnull,
        "MAX_ATTEMPTS": "1",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": f"http://{HOST}:{port}"})
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    monkeypatch.setattr(s3fs.S3FileSystem, "read_timeout", PATIENCE)
    s3fs.S3FileSystem.clear_instance_cache()
    return fsspec.filesystem("s3", use_listings_cache=False)


@contextmanager
def seaweed():
    """Yields the port of SeaweedFS's S3 gateway, which has the bucket `team`."""
    weed = program("weed", Path(__file__).parents[2] / ".venv/seaweedfs/bin")
    services = [f"{name}.port{kind}" for name in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(services, free_ports(len(services)), strict=True))
    identity = {"name": "team", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    with TemporaryDirectory() as folder:
        Path(folder, "s3.json").write_text(json.dumps({"identities": [identity]}))
        options = ports | {"dir": folder, "ip": HOST, "ip.bind": HOST, "s3.ip.bind": HOST, "s3.config": "s3.json"}
        options |= {"s3.port.iceberg": 0, "master.telemetry": "false", "master.volumeSizeLimitMB": 64}
        options |= {"volume.max": 32, "volume.minFreeSpace": 0}
        options |= {f"{name}.localSocket": f"{folder}/{name}.sock" for name in ("s3", "filer")}
        command = [weed, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
        server = subprocess.Popen(command, cwd=folder)
        try:
            with pytest.MonkeyPatch.context() as patch:
                wait_for(lambda: socket.create_connection((HOST, ports["s3.port"])).close() is None)
                files = use_s3(patch, ports["s3.port"])
                wait_for(lambda: [files.makedirs("team", exist_ok=True), files.pipe("team/ready", b".")], Exception)
            yield ports["s3.port"]
        finally:
            server.kill()
            server.wait()


@contextmanager
def line_to(port, is_cut_at):
    """Yields a port that relays to another, until `is_cut_at` holds for bytes that pass. Then it stays cut."""
    cut = threading.Event()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection((HOST, port)) as far:
                while not cut.is_set():
                    for end in select.select([self.request, far], [], [], 0.1)[0]:
                        if not (passing := end.recv(1 << 16)):
                            return
                        if is_cut_at(passing):
                            cut.set()
                            return
                        (far if end is self.request else self.request).sendall(passing)

    with socketserver.ThreadingTCPServer((HOST, 0), Relay) as relay:
        threading.Thread(target=relay.serve_forever).start()
        try:
            yield relay.server_address[1]
        finally:
            cut.set()
            relay.shutdown()
