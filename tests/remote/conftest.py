"""The command at URLs. KPK names the program; by default it is the debug build."""

import os
import random
import subprocess
import urllib.request
import uuid
from pathlib import Path

import pytest
import servers

KPK = Path(os.environ.get("KPK", Path(__file__).parents[2] / "target/debug/kpk")).resolve()


class Shell:
    """Runs scripts in a folder, with an environment that holds nothing of the machine's."""

    def __init__(self, folder):
        self.folder = folder
        self.env = {"PATH": f"{KPK.parent}:/usr/bin:/bin", "HOME": str(folder)}

    def start(self, script):
        return subprocess.Popen(["bash", "-e", "-o", "pipefail", "-c", script], cwd=self.folder, env=self.env,
                                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def run(self, script, status=0):
        """Returns all that it printed."""
        process = self.start(script)
        output = "".join(process.communicate(timeout=300))
        assert process.returncode == status, f"{script}\n{output}"
        return output

    def noise(self, name, size):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(random.Random(name).randbytes(size))


@pytest.fixture
def sh(tmp_path):
    shell = Shell(tmp_path)
    for number in range(12):
        shell.noise(f"in/{number}", 300_000)
    return shell


@pytest.fixture
def web(sh):
    with servers.nginx(sh.folder) as port, servers.proxy(port) as proxy:
        sh.env["U"] = proxy.url
        yield proxy


@pytest.fixture(scope="session")
def moto():
    with servers.moto() as port:
        yield port


class Bucket:
    def __init__(self, port, proxy):
        self.name = uuid.uuid4().hex
        self.direct = f"http://{servers.HOST}:{port}/{self.name}"
        self.proxy = proxy
        self.ask("", "PUT")

    def ask(self, path, method="GET", data=None):
        signed = {"Authorization": "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request",
                  "Content-Type": "application/octet-stream"}
        request = urllib.request.Request(self.direct + path, data, signed, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            return response.read()

    def names(self, query=""):
        return [part.partition("<")[0] for part in self.ask(query).decode().split("<Key>")[1:]]

    def open_uploads(self):
        return self.names("?uploads")


@pytest.fixture
def s3(sh, moto):
    with servers.proxy(moto) as proxy:
        bucket = Bucket(moto, proxy)
        sh.env |= {"U": f"s3://{bucket.name}", "AWS_ENDPOINT_URL": proxy.url, "AWS_ACCESS_KEY_ID": "secretid",
                   "AWS_SECRET_ACCESS_KEY": "secretkey", "AWS_SESSION_TOKEN": "secrettoken"}
        yield bucket
