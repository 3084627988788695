"""What the page of a plan shows, and in which order."""

import html
import re

import numpy as np

import islands

HOSTS = [f"<b>host</b> {k} & a name that is longer than an axis has room for" for k in range(42)]
ZONES = [f"<i>{'cab'[k % 3]}" for k in range(42)]


def page_of(tmp_path, problem, **options):
    islands.solve(problem, page=tmp_path / "plan.html", **options)
    return (tmp_path / "plan.html").read_text("utf-8")


def section(page, title):
    return page.partition(f"<h2>{title}</h2>")[2].partition("<h2>")[0]


def rows_of(text):
    cells = (re.findall("<t[dh].*?>(.*?)</t[dh]>", row) for row in text.split("<tr>")[1:])
    return [[html.unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in cells]


def fleet(**more):
    """Task i must go to host i % 36, so that the last six are empty."""
    return islands.from_arrays(
        demands=[1] * 216,
        capacities=[10] * 36 + [0] * 6,
        pinned={i: i % 36 for i in range(216)},
        processor_names=HOSTS,
        domains={"zone": ZONES},
        **more,
    )


def test_the_chart_names_every_host_in_use_under_its_zone(tmp_path):
    page = page_of(tmp_path, fleet(), current=[40] * 216)
    assert "<b>" not in page and "<i>" not in page
    chart = section(page, "Use of the processors")
    assert "Left out: 5 empty processors." in chart
    for zone, group in zip(sorted({*ZONES}), chart.split("<summary>")[1:], strict=True):
        assert html.unescape(group).startswith(f"zone {zone}<")
        expected = [[HOSTS[k], "0 → 60 %"] for k in range(36) if ZONES[k] == zone]
        if ZONES[40] == zone:
            expected.append([HOSTS[40], "999+ → 0 %"])
        assert rows_of(group)[1:] == expected
    assert chart.count('class="after" y="50%" width="60.0%"') == 36
    assert chart.count('class="over"') == 1
    assert re.findall("<h2>(.*?)<", page)[0] == "What moves"
    assert sum(HOSTS[40] in row for row in rows_of(section(page, "What moves"))) == 216
    assert page.index("is not feasible") < page.index("<h2>")
    assert 'class="warning"' not in page


def test_a_caveat_is_a_warning_before_everything_else(tmp_path):
    (tmp_path / "demands.csv").write_text("task,cpu,gpu\na,1,1\nb,1,0\n")
    (tmp_path / "capacities.csv").write_text("processor,cpu\nx,1\ny,1\n")
    top = page_of(tmp_path, tmp_path, ignore=["gpu"]).partition("<h2>")[0]
    assert "gpu" in top.partition('class="warning"')[2]


def test_traffic_is_summed_between_zones(tmp_path):
    flows = np.zeros((216, 216))
    flows[0, 1] = 5
    flows[4, 3] = 2
    flows[2, 5] = 3
    page = page_of(tmp_path, fleet(flows=flows))
    assert rows_of(section(page, "Traffic")) == [
        ["", "<i>c", "<i>a", "<i>b"],
        ["<i>c", "0", "7", "0"],
        ["<i>a", "7", "0", "0"],
        ["<i>b", "0", "0", "3"],
    ]


def test_of_many_processors_those_with_the_costliest_traffic_are_named(tmp_path):
    problem = islands.from_arrays(
        np.zeros((60, 60)),
        flows=np.diag(np.arange(1, 60), 1),
        pinned={i: i for i in range(60)},
        processor_names=[f"p{k}" for k in range(60)],
    )
    traffic = section(page_of(tmp_path, problem), "Traffic")
    assert rows_of(traffic)[0][1:] == [f"p{k}" for k in range(12, 60)]
    assert "48 of 60" in traffic
