"""Kills actors and coordinators at random, and checks that no result changes.

    python tests/random_kills.py 200

It takes about twenty minutes, so it is no part of the test suite.
"""

import contextlib
import json
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import oracle
import psutil
from processes import Command, actors_among
from scipy import sparse

import islands

EVOLVE = """
import numpy as np
def evolve(problem, population, costs, rng):
    trials = population.copy()
    trials[:, rng.integers(problem.tasks)] = rng.integers(problem.processors, size=len(trials))
    return np.where((problem.costs_of(trials) <= costs)[:, None], trials, population)
def cost(plans):
    return (plans * np.arange(plans.shape[1]) % 7).sum(axis=1)
def steer(run, rng):
    run.memory["sum"] = run.memory.get("sum", 0) + run.islands[0].costs[:3]
    run.send(1, 0, rng.integers(150, size=3))
    run.replace(rng.integers(2), rng.integers(10, size=(rng.integers(151), 30)))
    run.interval = rng.integers(50, 500)
    run.note(sum=run.memory["sum"])
"""
# An instance, its generations, and an algorithm: each operator of the memetic search has one.
JOBS = [
    ("tap_30_10_1", 100_000, "paper"),
    ("tap_30_10_1", 100_000, "paper --delay 5 --interval 20"),
    ("tap_30_10_1", 2000, "paper --objective climb:cost --evaluators 2 --delay 1 --interval 9"),
    ("tap_30_10_1", 300_000, "paper --steer climb:steer --delay 1 --populations"),
    ("tap_30_10_1", 4000, "climb:evolve"),
    ("tap_40_8_1", 1200, "memetic"),
    ("mesh_1500_8_1", 40, "memetic"),
    ("pipeline_1500_8_1", 120, "memetic"),
    ("mesh_49_49_1", 1000, "memetic"),
    ("calls_100_8_1", 1500, "memetic --operator fusion"),
    ("calls_100_8_1", 60, "memetic --operator ruin"),
    (Path(__file__).resolve().parent / "fixtures" / "instance_v3.json", 400, "memetic"),
    ("grouped.json", 40, "memetic"),
    ("calls_3000_64_1", 12, "memetic --cooperation regions"),
    ("mesh_5000_16_1", 30, "memetic --cooperation auto"),
    ("pipeline_1000_8_1", 40_000, "paper --cooperation regions"),
]
_KILLS_A_PROCESS = 6


def with_pins_and_a_large_group():
    flows = sparse.coo_array(np.eye(1600, k=1, dtype=int) + np.eye(1600, k=40, dtype=int))
    rules = {"apart": [range(0, 1600, 25)], "together": [[1, 1599]], "pinned": {3: 0, 1500: 63}}
    return islands.from_arrays(flows=flows, machine="mesh:8x8", **rules)


def disturbed(arguments, folder, rng):
    """The job's document, and how many actors and coordinators were killed on the way."""
    actors = coordinators = 0
    job = [*arguments, "--out", folder, "--resume"]
    while True:
        command = Command(*job, "--checkpoint", 0.05, "--workers", 2)
        for _ in range(rng.randint(0, _KILLS_A_PROCESS)):
            actors += kill_an_actor(command, rng)
        time.sleep(rng.uniform(0, 4))
        if command.process.poll() == 0:
            return Command(*job, "--json", "--history").document(), actors, coordinators
        coordinators += command.process.poll() is None
        command.process.kill()
        command.finish()


def kill_an_actor(command, rng):
    with contextlib.suppress(psutil.NoSuchProcess):
        while command.process.poll() is None:
            if actors := actors_among(command.descendants()):
                time.sleep(rng.uniform(0.5, 3))
                rng.choice(actors).kill()
                return 1
            time.sleep(0.1)
    return 0


def main(wanted):
    rng, kills, rounds = random.Random(0), 0, 0
    Path("climb.py").write_text(EVOLVE)
    islands.save(with_pins_and_a_large_group(), "grouped.json")
    while kills < wanted or rounds < len(JOBS):
        instance, generations, search = JOBS[rounds % len(JOBS)]
        length = "--generations", generations, "--stall", generations
        arguments = ["run", instance, "--algorithm", *search.split(), *length]
        # Only a run that is spread has migrants between workers.
        arguments += ["--runs", 1 if "--delay" in search else 3, "--islands", 2, "--seed", rounds]
        expected = Command(*arguments, "--backend", "local", "--json", "--history").document()
        document, *counts = disturbed(arguments, Path(f"job{rounds}"), rng)
        assert oracle.essence(document) == oracle.essence(expected), arguments
        kills, rounds = kills + sum(counts), rounds + 1
        print(json.dumps([str(instance), search, *counts]), f"{kills} kills so far", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(int(sys.argv[1]))
