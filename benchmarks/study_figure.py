"""Draws a picture for the manual: python benchmarks/study_figure.py STUDY_FOLDER docs/NAME.svg"""

import sys
from pathlib import Path

import islands
from islands.report import drawing, figures, instance_plots


def main(folder, picture):
    study = islands.write_report(folder, page=False)
    groups = figures.instances_that_ran(study)
    text = drawing.on_a_page([instance_plots.final_gaps(g) for g in groups], 2)
    Path(picture).write_text(text, "utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
