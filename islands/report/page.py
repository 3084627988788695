"""The frame of a report: one HTML page that needs no other file and runs no script."""

import html

from islands.options.checks import NO_LIMIT
from islands.report.experiment import Experiment
from islands.report.summary import InstanceResult
from islands.report.table import Table, printable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 72rem;
       margin: 2.5rem auto; padding: 0 1.25rem; background: #fff; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2.5rem 0 .5rem; padding-bottom: .3rem;
     border-bottom: 2px solid #0072b2; }
.lead, .note { color: #556070; margin: .3rem 0; }
.total { font-size: 2.2rem; font-weight: 600; margin: .6rem 0 0; }
.note { font-size: .85rem; }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .5rem .8rem; }
.table { overflow-x: auto; margin: 1rem 0 .5rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding: .3rem .6rem; }
th, td { padding: .22rem .6rem; text-align: left; }
th { border-bottom: 1px solid #98a2b0; font-weight: 600; color: #556070; }
tbody tr:nth-child(even) { background: #f4f6f9; }
.number { text-align: right; white-space: nowrap; }
details { border-bottom: 1px solid #e1e5ea; padding: .45rem 0; }
summary { cursor: pointer; font-weight: 600; }
summary span { font-weight: 400; color: #556070; margin-left: .6rem; }
svg { display: block; max-width: 100%; height: auto; margin: 1rem auto; }
"""


def whole_page(title: str, lead: str, body: str, experiment: Experiment, style: str = "") -> str:
    unfinished = (
        '<p class="warning">This job is unfinished: <code>islands resume</code> continues it.</p>'
    )
    versions = ", ".join(f"{name} {version}" for name, version in experiment.versions.items())
    instances = dict.fromkeys((r.name, r.fingerprint[:32]) for r in experiment.instances)
    fingerprints = Table(["instance", "fingerprint"], list(instances), labels=2)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{escaped(title)}</title><style>{_STYLE}{style}</style></head><body>
<h1>{escaped(title)}</h1><p class="lead">{escaped(lead)}</p>
{"" if experiment.complete else unfinished}{body}
<h2>How to repeat it</h2>{_settings_table(experiment.instances).render("html")}
{fingerprints.render("html")}<p class="note">{escaped(versions)}</p>
</body></html>
"""


def escaped(text: str) -> str:
    return html.escape(printable(text))


def _settings_table(results: list[InstanceResult]) -> Table:
    rows = {}
    for result in results:
        shown = {
            name: "no limit" if value == NO_LIMIT else value
            for name, value in result.settings.items()
            if value not in (None, []) and name != "start"
        }
        text = ", ".join(f"{name} {str(value)[:200]}" for name, value in shown.items())
        rows[result.configuration, text] = [result.configuration or "from " + result.name, text]
    note = "Each island's random stream comes from the seed, the run's number and its own."
    return Table(["configuration", "settings"], list(rows.values()), [note], labels=2)
