"""Any file gives a table or the project's own error, and any written table reads back."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanfit.errors import InputError
from scanfit.readers.inputs import Inputs
from scanfit.readers.inspection import inspect_file

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=500)

PIECES = st.sampled_from(
    [
        *",;|\t \n\n\n#%\"'.-+±()[]{}:&*²٣\u00a0\ufeff\r",
        *["1", "234", "0,5", "1.5", "1e999", "D+03", "+/-", "nan", "W", "col1", "MeV", "x +", "x -", " LOW"],
        *["#: data_file: t\n", "1,2,3\n", "1 2\n", "a,b\n", "---"],
    ]
)
SAMPLES = [
    "Title\n# note\nW [MeV],N,tag\n3.1,12 ± 1,a\n3.2,14 ± 2,b\n",
    "# a b\n1 2\n2 5\n",
    "#: data_file: t\n#: RE,x\nW LOW,W HIGH,S [NB],e +,e -\n1,2,3,4%,-4%\n\nW LOW,W HIGH,S\n1,2,-\n",
    "independent_variables:\n- header: {name: i}\n  values: [{value: 1}]\n- header: {name: j}\n"
    "  values: [{low: 0, high: 2}]\ndependent_variables:\n- header: {name: S, units: pb}\n"
    "  values:\n  - {value: 2, errors: [{symerror: 1%, label: a}, {asymerror: {plus: 1, minus: 2}}]}\n",
]


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(PIECES) + text[start + draw(st.integers(0, 6)) :]
    return text


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "points.txt"


@pytest.mark.filterwarnings("error")
@seeded
@given(st.one_of(st.binary(), st.lists(PIECES, max_size=30).map("".join), damaged()))
def test_any_file(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with contextlib.suppress(InputError):
        assert inspect_file(str(path))
    with contextlib.suppress(InputError):
        table = Inputs(path.parent, lambda _: None).table(path.name)
        for name in table.names:
            assert table.numbers(name, np.zeros(table.rows, bool)).shape == (table.rows,)
            with contextlib.suppress(InputError):
                assert np.isfinite(table.numbers(name, np.ones(table.rows, bool))).all()
                table.errors(name, np.ones(table.rows, bool))
                assert table.text(name, 0, "04d")


@seeded
@given(
    rows=st.integers(1, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.integers(-(10**7), 10**7), min_size=width, max_size=width), min_size=1, max_size=5
        )
    ),
    spec=st.sampled_from([".0f", ".1f", ".3f", ".4e", "g"]),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    comma=st.booleans(),
    title=st.sampled_from(["", "Scan\n", "Scan 2012\n", "Points; final, v2\n", "# one two\n"]),
    header=st.sampled_from(["", "# ", None]),
)
def test_a_written_table_reads_back_or_is_refused(path, rows, spec, separator, comma, title, header):
    comma = comma and "," not in separator
    cells = [[format(number / 1000, spec) for number in row] for row in rows]
    body = "\n".join(separator.join(row) for row in cells)
    names = [f"{'col' if header is None else 'x'}{index + 1}" for index in range(len(rows[0]))]
    head = "" if header is None else header + separator.join(names) + "\n"
    path.write_text(title + head + (body.replace(".", ",") if comma else body))
    try:
        table = Inputs(path.parent, print).table(path.name)
        found = [table.numbers(name, np.ones(table.rows, bool)) for name in names]
    except InputError:
        # Only these leave room for doubt.
        assert comma or (header != "" and (title or separator == ","))
    else:
        assert np.transpose(found).tolist() == [[float(cell) for cell in row] for row in cells]
