"""An array serves as the topology wherever a list of edges does."""

import numpy as np
import oracle
import pytest

import islands

CHAIN = [(0, 1), (1, 2)]
JOB = {"backend": "local", "algorithm": "paper", "interval": 2, "generations": 20}
ARRAYS = [{"topology": np.array(CHAIN), "islands": 3}, {"topology": np.eye(3, k=1)}]


@pytest.mark.parametrize("given", ARRAYS)
def test_run_and_solve(given):
    def outcome(**options):
        job = islands.run("tap_30_10_1", runs=1, **JOB, **options)
        solution = islands.solve("tap_30_10_1", **JOB, **options)
        return oracle.untimed(job.instances[0].runs), solution.cost

    assert outcome(**given) == outcome(topology=CHAIN, islands=3)


@pytest.mark.parametrize("given", ARRAYS)
def test_a_study(given):
    def outcome(**options):
        study = {
            "instances": ["tap_30_10_1"],
            "runs": 2,
            "budget": {"generations": 20},
            "configuration": [{"name": "chain", "interval": 2, **options}],
        }
        return oracle.untimed(islands.study(study, backend="local").instances[0].runs)

    assert outcome(**given) == outcome(topology=CHAIN, islands=3)
