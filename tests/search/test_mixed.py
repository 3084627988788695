"""Islands of one run with different algorithms."""

import oracle

import islands


def keep(problem, population, costs, rng):
    return population


MIXED = [{"algorithm": "paper"}, {"algorithm": "memetic"}, {"algorithm": keep}]
JOB = {"islands": 3, "per_island": MIXED, "runs": 1, "backend": "local", "generations": 12}


def test_the_memetic_islands_plan_reaches_the_others_wherever_they_live():
    def run_with(**options):
        return islands.run("tap_50_10_1", **JOB, interval=3, **options).instances[0].runs[0]

    alone, together = run_with(topology="none"), run_with(topology="complete", workers=1)
    paper, memetic, kept = (each["best"] for each in alone.islands)
    assert memetic < paper < kept
    assert max(each["best"] for each in together.islands) < paper
    assert oracle.untimed([run_with(topology="complete", workers=3)]) == oracle.untimed([together])


def test_every_rule_is_kept():
    for seed in range(15):
        document = oracle.cluster_document(seed, 5, 3)
        (run,) = islands.run(oracle.problem_of(document), **JOB).instances[0].runs
        assert run.cost == oracle.optimum_of(document), seed


def test_the_command_line_names_an_islands_algorithm_and_a_store_keeps_it(cli, tmp_path):
    options = "--islands 2 --island cross=uniform --island algorithm=memetic --generations 5"
    job = ["tap_15_5_1", *options.split(), "--backend", "local", "--json"]
    cli("run", *job, "--runs", 1, "--out", tmp_path)
    resumed = cli("resume", tmp_path, "--runs", 2, "--backend", "local", "--json").json
    (fresh,) = cli("run", *job, "--runs", 2).json["instances"]
    assert fresh["settings"]["per_island"] == [{"cross": "uniform"}, {"algorithm": "memetic"}]
    assert [r["evaluations"] for r in resumed["instances"][0]["runs"]] == [
        r["evaluations"] for r in fresh["runs"]
    ]
