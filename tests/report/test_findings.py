"""What the summary says. Values are closed forms."""

from sweep.report.blocks import Table
from sweep.report.findings import findings
from sweep.results.view import View


def blocks(results, title):
    return next(section.blocks for section in findings(View(results)) if section.title == title)


def test_cycles_of_one_period_are_told_apart_by_their_extent(run):
    study = {
        "definitions": {"s": "x^2 + y^2", "g": "-(s - 1)*(s - 4)*(s - 9)/100"},
        "equations": {"x": "g*x - y", "y": "g*y + x"},
        "initial": {"y": 0},
        "sweep": {"x": [0.5, 2.5]},
        "basins": {},
    }
    extents = [block for block in blocks(run(study), "Basins") if isinstance(block, Table)][-1]
    assert sorted(row[1:] for row in extents.rows) == [["-1 to 1"] * 2, ["-3 to 3"] * 2]


def test_hysteresis_names_the_undecided_value(run):
    study = {
        "equations": {"x": "mu^2*(1 - x) + 1e-4"},
        "initial": {"x": 1},
        "sweep": {"mu": [-1, 0, 1]},
        "hysteresis": {"t_end": 100},
    }
    assert blocks(run(study), "Hysteresis")[-1].startswith("For μ = 0, at least one")


def test_no_closed_form_speaks_of_no_others(run):
    study = {"equations": {"x": "cos(x) - x"}, "equilibria": {}}
    said = [block for block in blocks(run(study), "In closed form") if isinstance(block, str)]
    assert [text.split(". ")[0] for text in said] == ["No closed form was found"]
