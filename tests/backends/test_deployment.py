"""What leaves a checkout, for an image, a cluster or an index, is what installs the package."""

import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
USERS_FILES = [".env", "plan.csv", "mine.py", "results/results.sqlite", "instances/ours/a.csv"]


def built(kind, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", kind]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (file,) = (folder / "dist").iterdir()
    return file


def files_in(folder):
    files = (each for each in folder.rglob("*") if each.is_file() and each.suffix != ".pyc")
    return {each.relative_to(folder).as_posix() for each in files}


def for_docker(checkout):
    everything, *exceptions = (ROOT / ".dockerignore").read_text().splitlines()[1:]
    assert everything == "*"
    return [file for line in exceptions for file in checkout.glob(line.removeprefix("!"))]


def for_ray(checkout, name):
    mounts = yaml.safe_load((ROOT / name).read_text())["file_mounts"]
    assert all(remote == f"~/tap-islands/{local}" for remote, local in mounts.items())
    return [checkout / local for local in mounts.values()]


def in_the_sdist(checkout):
    with tarfile.open(built("sdist", checkout)) as archive:
        names = [name.partition("/")[2] for name in archive.getnames()]
    return [checkout / name for name in names if name != "PKG-INFO"]


def copy(paths, source, target):
    for path in paths:
        place = target / path.relative_to(source)
        place.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            shutil.copytree(path, place, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(path, place)


@pytest.mark.parametrize("name", ["cluster.yaml", "deploy/cluster-aws.yaml"])
def test_a_launcher_file_names_itself_and_raises_the_limit_on_open_files(name):
    text = (ROOT / name).read_text()
    assert f"ray up {name}\n" in text
    for role in ("head", "worker"):
        command = yaml.safe_load(text)[f"{role}_start_ray_commands"][-1]
        # Each command has a shell of its own, so the limit must be in the one that starts Ray.
        assert command.startswith("ulimit -n 65536; ") and "ray start" in command


@pytest.mark.parametrize(
    "sent",
    [
        for_docker,
        lambda checkout: for_ray(checkout, "cluster.yaml"),
        lambda checkout: for_ray(checkout, "deploy/cluster-aws.yaml"),
        in_the_sdist,
    ],
    ids=["docker", "cluster", "aws", "sdist"],
)
def test_no_users_file_is_sent_and_the_whole_package_builds(sent, tmp_path):
    checkout = tmp_path / "checkout"
    node = tmp_path / "node"
    names = ["pyproject.toml", "README.md", "CHANGELOG.md", "islands", "instances"]
    copy([ROOT / name for name in names], ROOT, checkout)
    for name in USERS_FILES:
        (checkout / name).parent.mkdir(exist_ok=True)
        (checkout / name).write_text("private")
    copy(sent(checkout), checkout, node)
    assert not files_in(node) & set(USERS_FILES)

    with zipfile.ZipFile(built("wheel", node)) as wheel:
        wheel.extractall(tmp_path / "installed")
    installed = files_in(tmp_path / "installed" / "islands")
    examples = {each for each in files_in(ROOT / "instances") if each.startswith("shop/")}
    assert installed >= files_in(ROOT / "islands")
    assert installed >= {f"formats/bundled_files/{each}" for each in examples | {"optima.csv"}}
