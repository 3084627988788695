import os
import subprocess
import sys

import pytest

from islands.host.limits import usable_cpus

ONLY_BY_THE_HELPER = """
import logging, time, islands
from islands.compiled import compiling
from islands.search import cuts
logging.basicConfig(level=logging.INFO, format="%(message)s")
def wait_for_the_helper(wanted, waits):
    while not wanted.is_compiled:
        time.sleep(0.05)
compiling._compile_unless_taken = wait_for_the_helper
with compiling.side_by_side():
    cuts.compile_cuts(islands.from_arrays([[0, 5], [2, 0]], flows=[[0, 1], [0, 0]]))
print([bool(each.stats.cache_hits) for each in (cuts._fill_switches, cuts._augment_for_a_while)])
"""


@pytest.mark.skipif(usable_cpus() < 2, reason="with one CPU there is no helper")
@pytest.mark.slow
def test_a_helper_compiles_for_the_process_that_started_it(tmp_path):
    variables = os.environ | {"ISLANDS_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", ONLY_BY_THE_HELPER]
    done = subprocess.run(command, capture_output=True, text=True, env=variables, timeout=100)
    assert done.stdout == "[True, True]\n"
    lines = done.stderr.splitlines()
    assert (lines[0], lines[-1]) == (
        "Compiling for this machine, once only: 0 of 2.",
        "Compiled 2 of 2.",
    )


NEVER_COMPILING = """
import islands
from islands.compiled import compiling
compiling._compile = None
for name in ("mesh_49_49_1", "mesh_2000_4_1", "pipeline_300_4_1", "tap_20_5_1", "instances/fleet"):
    for options in ({"prove": True, "time_limit": 0.1}, {"algorithm": "paper", "generations": 600}):
        islands.solve(name, islands=2, **options)
islands.solve("tap_10_3_1", method="relaxation", operator="fusion", generations=60)
islands.solve("tap_10_3_1", operator="expansion", generations=3)
"""


@pytest.mark.slow
def test_nothing_is_left_to_compile_after_the_command(cli, instances):
    outcome = cli("compile")
    assert (outcome.status, outcome.out) == (0, "")
    assert "Everything is compiled" in outcome.err
    subprocess.run([sys.executable, "-c", NEVER_COMPILING], check=True, cwd=instances.parent)
