"""YODA files in their old and new forms. All numbers are made up."""

import gzip
import random

import pytest

from scanfit.errors import InputError
from scanfit.readers.inspection import inspect_file


def block(kind, body, path="/REF/A/d01"):
    return f"BEGIN YODA_{kind} {path}\n{body}END YODA_{kind}\n\n"


POINTS = (
    "# xval\t xerr-\t xerr+\t yval\t yerr-\t yerr+\n3.0\t0.5\t0.5\t9\t3\t3\n4.0e+00\t0.5\t0.5\t16\t4\t4\n"
)
ESTIMATES = 'ErrorLabels: ["stat"]\n# value errDn(1) errUp(1)\nnan --- ---\n9 -3 3\n16 -4 4\n'
SCATTER = block("SCATTER2D_V2", f"Path: /REF/A/d01\nTitle: two\n  lines: 1\nType: Scatter2D\n---\n{POINTS}")
ESTIMATE = block("ESTIMATE1D_V3", f"---\nEdges(A1): [2.5, 3.5, 4.5e+00]\n{ESTIMATES}nan --- ---\n")
FORMS = {
    "scatter": SCATTER,
    "oldest scatter": block("SCATTER2D", f"Path=/REF/A/d01\nTitle=\n{POINTS}")
    .replace("BEG", "# BEG")
    .replace("END", "# END"),
    "estimate": ESTIMATE,
    "estimate with a gap": block(
        "ESTIMATE1D_V3",
        '---\nEdges(A1): [1, 2.5, 3.5, 4.5]\nMaskedBins: [1]\nErrorLabels: [""]\n'
        "nan --- ---\nnan --- ---\n9 -3 3\n16 -4 4\nnan --- ---\n",
    ),
    "ranges": block("BINNEDESTIMATE<S>_V3", f'---\nEdges(A1): ["2.5 - 3.5", "3.5 - 4.5"]\n{ESTIMATES}'),
    "old histogram": block(
        "HISTO1D_V2",
        "---\nTotal\tTotal\t26 26 0 0 26\nUnderflow\tUnderflow\t1 1 0 0 1\nOverflow\tOverflow\t0 0 0 0 0\n"
        "2.5 3.5 9 9 0 0 9\n3.5 4.5 16 16 0 0 16\n",
    ),
    "new histogram": block(
        "HISTO1D_V3", "---\nEdges(A1): [2.5, 3.5, 4.5]\n1 1 0 0 1\n9 9 0 0 9\n16 16 0 0 16\n0 0 0 0 0\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("packed", [False, True])
def test_every_form_has_the_columns_of_a_graph(inputs, saved, column, form, packed):
    text = block("COUNTER_V2", "---\n1 1 1\n", "/_EVTCOUNT") + FORMS[form]
    name = saved(gzip.compress(text.encode()), "a.yoda.gz") if packed else saved(text, "a.yoda")
    table = inputs.table(f"{name}:/REF/A/d01")
    assert [column(table, it) for it in ("x", "ex", "y", "ey")] == [[3, 4], [0.5, 0.5], [9, 16], [3, 4]]
    reading = inputs.values(f"{name}:d01")
    assert (reading.values.tolist(), reading.errors.tolist()) == ([9, 16], [3, 4])
    assert reading.counts == ("histogram" in form)
    assert list(inputs.checksums()) == [name]


@pytest.mark.parametrize(
    ("kind", "edges", "x"), [("I", "3, 4", ["3", "4"]), ("S", r'"$\psi$", "b"', [r"$\psi$", "b"])]
)
def test_an_axis_of_labels(table_of, column, kind, edges, x):
    table = table_of(block(f"BINNEDESTIMATE<{kind}>_V3", f"---\nEdges(A1): [{edges}]\n{ESTIMATES}"), "a.yoda")
    assert ([table.text("x", row) for row in (0, 1)], column(table, "y")) == (x, [9, 16])


def test_the_labelled_errors_of_a_scatter(table_of, column):
    point = "{stat: {dn: -3, up: 3},\n  sys: {dn: 4, up: -4}, total: {dn: -5, up: 5}}"
    body = (
        f"ErrorBreakdown: {{0: {point}, 1: {point}}}\nTitle: t\n---\n3 0 0 9 7.07 7.07\n4 0 0 16 7.07 7.07\n"
    )
    table = table_of(block("SCATTER2D_V2", body), "a.yoda")
    assert [column(table, name) for name in ("ey", "ey.stat", "sys")] == [[5, 5], [3, 3], [-4, -4]]


def test_the_sides_of_a_scatter(table_of, column):
    table = table_of(SCATTER.replace("9\t3\t3", "9\t1\t3"), "a.yoda")
    assert ([side.tolist() for side in table.sides("ey")], column(table, "ey")) == ([[1, 4], [3, 4]], [2, 4])


@pytest.mark.parametrize(
    ("content", "inside", "message"),
    [
        (SCATTER, ":/REF/A/d02", "no object '/REF/A/d02'; did you mean '/REF/A/d01'"),
        (SCATTER + SCATTER.replace("/REF", "/RAW"), ":d01", "any of 2 objects"),
        (SCATTER + SCATTER, ":/REF/A/d01", "2 objects with the path"),
        (SCATTER.partition("END")[0], "", "cut short"),
        (gzip.compress(SCATTER.encode())[:-20], "", "damaged or cut short"),
        (SCATTER.replace("\t16\t4", "\t16"), "", "line 9 has 5 numbers"),
        (SCATTER.replace("\t16", "\t1b"), "", "line 9: '1b' is not a number"),
        (SCATTER.replace("2D", "3D"), "", "it is a SCATTER3D"),
        (ESTIMATE.replace("9 -3 3\n", ""), "", "does not fit its 3 edges"),
        ("x y\n1 2\n", "", "not a YODA file"),
    ],
    ids=range(10),
)
def test_refusals(inputs, saved, content, inside, message):
    with pytest.raises(InputError, match=f"^a.yoda.*{message}"):
        inputs.table(saved(content, "a.yoda") + inside)


def test_inspection(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scatter, counter = inspect_file(saved(SCATTER + block("COUNTER_V2", "---\n1 1 1\n", "/N"), "a.yoda"))
    assert (scatter.detail, scatter.usage) == ("2 points: 9, 16; at x = 3, 4", 'table = "a.yoda:/REF/A/d01"')
    assert not counter.usage
    assert [offer.name for offer in inspect_file("a.yoda:d01")] == ["/REF/A/d01", "x", "ex", "y", "ey"]


def test_a_damaged_file_is_read_or_refused_in_plain_words(table_of):
    generator, outcomes = random.Random(1), set()
    for number in range(300):
        text = generator.choice(list(FORMS.values()))
        start = generator.randrange(len(text))
        damaged = text[:start] + generator.choice(["", *'[]",-:\n ']) + text[start + generator.randrange(9) :]
        try:
            outcomes.add(table_of(damaged, f"{number}.yoda").rows)
        except InputError:
            outcomes.add("refused")
    assert {2, "refused"} <= outcomes
