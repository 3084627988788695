"""Cost functions as people write them give the same result on both back ends."""

import subprocess
import sys

import pytest
from processes import Command

pytestmark = pytest.mark.slow

SCRIPT = """
import functools, multiprocessing, islands
from concurrent.futures import ProcessPoolExecutor

@functools.cache
def triangle(n):
    return n and n + triangle(n - 1)

@functools.singledispatch
def size(value):
    return 0

@size.register
def _(value: list):
    return sum(value)

class Model:
    @functools.cached_property
    def base(self):
        return 5

    @functools.lru_cache(maxsize=4)
    def cost(self, count):
        return self.base + triangle(count)

def prepare(value):
    global extra
    extra = value

def one(model, plan):
    return model.cost(size(plan)) + extra

def pooled(plans):
    with multiprocessing.Pool(2, prepare, [10]) as pool:
        return pool.starmap(one, [(Model(), plan) for plan in plans.tolist()])

def spawned(plans):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), prepare, [20]) as pool:
        return list(pool.map(functools.partial(one, Model()), plans.tolist()))

if __name__ == "__main__":
    for cost in (pooled, spawned):
        result = islands.run("tap_5_2_1", objective=cost, runs=1, generations=1, workers=1)
        print(result.instances[0].summary.best)
"""


def test_a_scripts_pools_and_cached_helpers_work_on_ray(tmp_path):
    (tmp_path / "model.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, tmp_path / "model.py"], timeout=120)
    assert list(map(float, printed.split())) == [15, 25]


@pytest.mark.parametrize("backend", ["local", "ray"])
def test_a_modules_pool_works_from_the_command_line(backend, tmp_path):
    (tmp_path / "model.py").write_text(SCRIPT)
    command = Command(
        "run", "tap_5_2_1", "--objective", f"{tmp_path / 'model.py'}:pooled", "--runs", 1,
        "--generations", 3, "--workers", 1, "--backend", backend, "--json",
    )  # fmt: skip
    assert command.document()["instances"][0]["summary"]["best"] == 15
