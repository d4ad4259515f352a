import re
import subprocess
import sys

from spectrafuse_assets_tests.docker.deployment import DOCKER, SERVICES

DOCKERFILE = (DOCKER / "Dockerfile").read_text()


def test_the_compose_file_follows_its_schema():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*command, DOCKER / "compose.yaml"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_only_the_ui_and_the_explorer_are_published_and_only_on_loopback():
    published = {name: each["ports"] for name, each in SERVICES.items() if "ports" in each}
    assert published.keys() == {"webserver", "explorer"}
    assert all(port.startswith("127.0.0.1:") for (port,) in published.values())


def test_every_service_has_a_health_check_a_volume_and_no_password_of_its_own():
    for name, service in SERVICES.items():
        assert service["healthcheck"]["test"][0] == "CMD"
        assert service["volumes"]
        if name != "explorer":
            assert service["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")


def test_the_explorer_can_only_read_and_has_no_password():
    explorer = SERVICES["explorer"]
    assert explorer["volumes"] == ["data:/data:ro"]
    assert not explorer["environment"] and not explorer["env_file"]


def test_the_image_compiles_its_kernels_as_an_ordinary_user():
    assert re.findall(r"^USER (.+)", DOCKERFILE, re.MULTILINE) == ["spectrafuse"]
    assert DOCKERFILE.index("USER ") < DOCKERFILE.index("RUN spectrafuse compile")


def test_what_the_image_copies_is_in_the_build_context():
    context = (DOCKER.parent / ".dockerignore").read_text().splitlines()
    lines = re.findall(r"^COPY (?:--\S+ )?(.+) \S+$", DOCKERFILE, re.MULTILINE)
    sources = {source for line in lines for source in line.split()}
    assert sources == {line[1:] for line in context if line.startswith("!")}
    assert all((DOCKER.parent / source).exists() for source in sources)
