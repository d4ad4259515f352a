"""The compose file's services as plain processes on loopback, around a real PostgreSQL."""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

DOCKER = Path(__file__).resolve().parents[2] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
PATIENCE_SECONDS = 240


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


@contextmanager
def postgresql(port, password):
    """A new server with the user and the database that the compose file's would have."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    if not any(found):
        pytest.skip("the PostgreSQL server is not installed")
    tools = Path(next(filter(None, found))).parent
    settings = SERVICES["postgres"]["environment"]
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    # Not under pytest's folder, which only its owner can enter.
    with tempfile.TemporaryDirectory() as folder:

        def run(tool, *arguments):
            environment = os.environ | {"PGPASSWORD": password, "PGDATA": "data", "LC_ALL": "C"}
            subprocess.run(
                [tools / tool, *arguments], check=True, user=user, cwd=folder, env=environment
            )

        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)
            shutil.chown(Path(folder, "password"), user)
        login = f"--username={settings['POSTGRES_USER']}"
        run("initdb", login, "--pwfile=password", "--auth=scram-sha-256", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
        try:
            run("createdb", "-h", "127.0.0.1", "-p", str(port), login, settings["POSTGRES_DB"])
            yield
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


class Deployment:
    """Only addresses and folders differ from those of the containers."""

    def __init__(self, root, settings):
        self.root = root
        self.outdir, self.inbox = root / "data" / "results", root / "inbox"
        self.postgres_port, code_port, ui_port, explorer_port = free_ports(4)
        self.password = secrets.token_hex(8) + " @:/#"
        self.url = f"http://127.0.0.1:{ui_port}"
        self._addresses = {"0.0.0.0": "127.0.0.1", "4000": str(code_port), "3000": str(ui_port)}
        self._addresses["3001"] = str(explorer_port)
        self.explorer_url = f"http://127.0.0.1:{explorer_port}"
        self._processes = {}
        self._home = shutil.copytree(
            DOCKER, root / "dagster", ignore=shutil.ignore_patterns(".env", "inbox")
        )
        in_containers = {
            "DAGSTER_HOME": str(self._home),
            "DAGSTER_STORAGE_DIR": str(root / "data" / "dagster"),
            "SPECTRAFUSE_HOME": str(self.outdir),
            "SPECTRAFUSE_INBOX": str(self.inbox),
            "SPECTRAFUSE_EXPLORER_URL": self.explorer_url,
            "DAGSTER_CODE_HOST": "127.0.0.1",
            "DAGSTER_CODE_PORT": str(code_port),
            "POSTGRES_HOST": "127.0.0.1",
            "POSTGRES_PORT": str(self.postgres_port),
            "POSTGRES_PASSWORD": self.password,
        }
        in_image = re.findall(r"(\w+)=", (DOCKER / "Dockerfile").read_text())
        assert set(in_containers) <= {*in_image, *SERVICES["code"]["environment"]}
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self._environment = os.environ | settings | in_containers | {"PATH": path}

    def start(self, service):
        with (self.root / f"{service}.log").open("a") as log:
            self._processes[service] = subprocess.Popen(
                self._localised(SERVICES[service]["command"]),
                cwd=self._home,
                env=self._environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        for port in re.findall(r"--port (\d+)", " ".join(SERVICES[service]["command"])):
            self.wait_for(lambda port=port: _is_listening(self._addresses[port]))

    def kill(self, *services):
        """With everything that they started, as when a container dies. All, if none is named."""
        for service in services or list(self._processes):
            process = self._processes.pop(service)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def execute(self, *command):
        return subprocess.run(
            command,
            cwd=self._home,
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
        )

    def is_healthy(self, service):
        command = self._localised(SERVICES[service]["healthcheck"]["test"][1:])
        return self.execute(*command).returncode == 0

    def graphql(self, query, **variables):
        reply = httpx.post(
            f"{self.url}/graphql",
            json={"query": query, "variables": variables},
            timeout=PATIENCE_SECONDS,
            trust_env=False,
        ).json()
        assert "errors" not in reply, reply
        return reply["data"]

    def switch_on(self, sensor):
        query = """mutation($sensor: String!) {
            startSensor(sensorSelector: {
                repositoryLocationName: "spectrafuse"
                repositoryName: "__repository__"
                sensorName: $sensor
            }) { __typename }
        }"""
        reply = self.graphql(query, sensor=sensor)
        assert reply["startSensor"] == {"__typename": "Sensor"}

    def runs(self, dataset):
        """The ID and status of each, oldest first."""
        query = """query($dataset: String!) {
            runsOrError(filter: {tags: [{key: "dagster/partition", value: $dataset}]}) {
                ... on Runs { results { id status } }
            }
        }"""
        return self.graphql(query, dataset=dataset)["runsOrError"]["results"][::-1]

    def wait_for(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (result := condition()):
            ended = [
                name for name, process in self._processes.items() if process.poll() is not None
            ]
            if ended or time.monotonic() > deadline:
                logs = [
                    f"{log.name}:\n{log.read_text()[-4000:]}" for log in self.root.glob("*.log")
                ]
                pytest.fail("\n".join([f"{ended} ended" if ended else "timed out", *logs]))
            time.sleep(1)
        return result

    def _localised(self, command):
        pattern = "|".join(map(re.escape, self._addresses))
        return [re.sub(pattern, lambda match: self._addresses[match[0]], word) for word in command]


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0
