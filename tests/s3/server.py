"""A SeaweedFS server of the tests' own, on loopback, and the ways to reach it and nothing else."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

HOST, REGION, BUCKET = "127.0.0.1", "us-east-1", "study"
KEY, SECRET = "KEYOFTHETESTS", "secret-of-the-tests"
_PORTS = [
    f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")
]


@dataclass(frozen=True)
class Server:
    endpoint: str

    def options(self, **changes):
        return {
            "aws_endpoint_url": self.endpoint,
            "aws_region": REGION,
            "aws_access_key_id": KEY,
            "aws_secret_access_key": SECRET,
            "aws_allow_http": "true",
            **changes,
        }

    def environment(self):
        """Should the options ever be lost, this server is still the one asked, and it refuses."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_REGION": REGION,
            "AWS_ACCESS_KEY_ID": "NOSUCHKEY",
            "AWS_SECRET_ACCESS_KEY": "no-such-secret",
            "AWS_ALLOW_HTTP": "true",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": HOST,
        }

    def files(self):
        from pyarrow.fs import S3FileSystem

        return S3FileSystem(
            access_key=KEY,
            secret_key=SECRET,
            region=REGION,
            endpoint_override=self.endpoint,
            allow_bucket_creation=True,
        )

    def put(self, name, frame):
        with self.files().open_output_stream(f"{BUCKET}/{name}") as stream:
            stream.write(_as_parquet(frame))
        return f"s3://{BUCKET}/{name}"


def _as_parquet(frame):
    from io import BytesIO

    frame.write_parquet(content := BytesIO(), row_group_size=100)
    return content.getvalue()


def _free_ports(count):
    with ExitStack() as stack:
        taken = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in taken]


@contextmanager
def running(weed, folder):
    keys = [{"accessKey": KEY, "secretKey": SECRET}]
    user = {"name": "tests", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "users.json").write_text(json.dumps({"identities": [user]}))
    flags = {
        **dict(zip(_PORTS, _free_ports(len(_PORTS)), strict=True)),
        "ip": HOST,
        "ip.bind": HOST,
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 64,
        "dir": ".",
        "s3": "true",
        "s3.config": "users.json",
        "s3.port.iceberg": 0,
        "s3.localSocket": "s3.sock",
        "filer.localSocket": "filer.sock",
    }
    command = [weed, "server", *(f"-{name}={value}" for name, value in flags.items())]
    log = folder / "log.txt"
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, cwd=folder, env={"HOME": str(folder)}, stdout=output, stderr=output
        ) as process,
    ):
        try:
            server = Server(f"http://{HOST}:{flags['s3.port']}")
            _wait_for(server, process, log)
            yield server
        finally:
            process.kill()


def _wait_for(server, process, log):
    deadline = time.monotonic() + 90
    while process.poll() is None and time.monotonic() < deadline:
        try:
            build_opener(ProxyHandler({})).open(f"{server.endpoint}/status", timeout=2).close()
        except (URLError, TimeoutError):
            time.sleep(0.2)
        else:
            return
    raise RuntimeError(f"SeaweedFS did not start:\n{log.read_text()[-2000:]}")
