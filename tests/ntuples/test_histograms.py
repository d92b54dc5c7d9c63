"""Histograms against NumPy on simulated events, and requests that are computed only once."""

import tracemalloc

import awkward as ak
import boost_histogram as bh
import numpy as np
import pytest
from ntuples.test_counting import (
    BASKET,
    COLUMNS,
    EVENTS,
    PER_POINT,
    WEIGHTS,
    Backwards,
    bad,
    n,
    p,
    run,
    w,
    write,
    x,
)

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress, open_executor
from scanfit.readers.ntuples import branches, count_ntuples, grouping, tally, tasks

EDGES = np.array([-1.5, -1, 0, 0.25, 2])
AXIS = bh.axis.Variable(EDGES)
FINITE = {"lo": COLUMNS["lo"][:5], "hi": COLUMNS["hi"][:5]}
VARIABLES = {
    "x": lambda lo: x,
    "x - lo / 20": lambda lo: x - lo / 20,
    "Sum$(p > lo) - 1": lambda lo: ak.to_numpy(ak.sum(p > lo, axis=1)) - 1,
}
CUTS = {None: lambda lo, hi: x == x, "x > -1": lambda lo, hi: x > -1, **PER_POINT}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("events") / "events.root", EVENTS)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(branches, "MAX_CHUNK_ENTRIES", 2 * BASKET)
    monkeypatch.setattr(tasks, "MAX_BLOCK_ENTRIES", 333)
    monkeypatch.setattr(grouping, "_PAIRS_IN_A_PIECE", 200)
    monkeypatch.setattr(tally, "_MATRIX_SIZE", 30)


def run_all(requests, executor=None, warn=print):
    return count_ntuples(requests, executor or Serial(), warn, no_progress)


def with_flows(values, weights, edges):
    return np.histogram(values, [-np.inf, *edges, np.inf], weights=weights)[0]


@pytest.mark.parametrize(("number", "cut"), list(enumerate(CUTS)))
def test_every_way_that_a_point_enters(count, path, number, cut):
    # Each cut meets every weight and every variable, and the pairs of those change from cut to cut.
    pairs = list(zip(WEIGHTS, np.roll(list(VARIABLES), number).tolist(), strict=True))
    requests = [count.request(path, cut, it, columns=FINITE, variable=of, axis=AXIS) for it, of in pairs]
    for (weight, variable), counts in zip(pairs, run_all(requests), strict=True):
        found = counts.histogram
        for point, (lo, hi) in enumerate(zip(*FINITE.values(), strict=True)):
            passes = CUTS[cut](lo, hi)
            values, weights = VARIABLES[variable](lo)[passes], WEIGHTS[weight](lo)[passes]
            assert found.weights[point] == pytest.approx(with_flows(values, weights, EDGES), abs=1e-9)
            assert found.squared_weights[point] == pytest.approx(
                with_flows(values, weights**2, EDGES), abs=1e-9
            )
            extremes = [values.min(), values.max()] if len(values) else [np.nan, np.nan]
            np.testing.assert_array_equal([found.lowest[point], found.highest[point]], extremes)
        assert found.weights.sum(axis=1) == pytest.approx(counts.passed)


@pytest.mark.parametrize(
    ("axis", "edges"),
    [
        (bh.axis.Regular(4, -1, 1, underflow=False, overflow=False), np.linspace(-1, 1, 5)),
        (bh.axis.Regular(4, -1, 1, growth=True), np.linspace(-1, 1, 5)),
        (bh.axis.Regular(3, 0, 2.25, transform=bh.axis.transform.sqrt), [0, 0.25, 1, 2.25]),
        (bh.axis.Regular(2, 0.1, 10, transform=bh.axis.transform.log), [0.1, 1, 10]),
        (bh.axis.Integer(-1, 2), [-1, 0, 1, 2]),
    ],
)
def test_any_axis_has_both_flow_bins(count, path, axis, edges):
    found = count(path, variable="x", axis=axis).histogram
    assert found.weights.tolist() == [with_flows(x, None, edges).tolist()]


def test_each_point_has_its_own_files(count, path, tmp_path):
    short, empty = (write(tmp_path / f"{size}.root", {"x": x[:size]}) for size in (100, 0))
    found = count([short, path, empty, short], per_point=True, variable="x", axis=AXIS).histogram
    assert found.weights.tolist() == [
        with_flows(x[:size], None, EDGES).tolist() for size in (100, None, 0, 100)
    ]
    np.testing.assert_array_equal(found.lowest, [x[:100].min(), x.min(), np.nan, x[:100].min()])
    assert count(path).histogram is None


@pytest.mark.parametrize(
    ("cut", "variable", "message"),
    [
        (None, "p", "'p' has several values in an entry, and a variable is one number"),
        (None, "bad", f"the variable is NaN.* in entry {np.argmax(np.isnan(bad))}$"),
        ("run == lo", "p[0]", "does not exist"),
        ("run > lo", "TMath::Exp(1000 * n)", "the variable is infinite"),
        (None, "xx", "'xx' is neither a branch nor a column"),
    ],
)
def test_mistakes_name_the_variable(count, path, cut, variable, message):
    with pytest.raises(InputError, match=rf"^events\.x: .*events\.root:t: .*{message}"):
        count(path, cut, columns=FINITE, variable=variable, axis=AXIS)


def test_the_variable_need_only_exist_in_entries_that_pass(count, path):
    found = count(path, "n > 0 && run >= lo", columns=FINITE, variable="p[0]", axis=AXIS).histogram
    assert found.highest[3] == ak.max(p[(n > 0) & (run >= 15)][:, 0])
    assert count.warnings == []
    count(path, "run >= lo + 5", columns=FINITE, variable="x / n", axis=AXIS)
    (warning,) = count.warnings
    assert warning.startswith(
        f"events.x: in {np.sum((n == 0) & (run >= 5))} entries the variable divides by zero"
    )


def test_any_executor_gives_the_same_bits(count, path, tmp_path, monkeypatch):
    monkeypatch.undo()
    paths = [path, *(write(tmp_path / f"{i}.root", {"x": x[i::4], "w": w[i::4] * 10**i}) for i in range(3))]
    requests = [count.request(paths, "x < hi", "w", columns=FINITE, variable="x - lo / 20", axis=AXIS)]
    with open_executor(workers=2) as processes:
        found = [run_all(requests, way)[0].histogram for way in (Serial(), Backwards(), processes)]
    assert len({tuple(part.tobytes() for part in vars(histogram).values()) for histogram in found}) == 1


def test_memory_does_not_grow_with_the_events(count, tmp_path, monkeypatch):
    monkeypatch.undo()
    basket = 20_000
    monkeypatch.setattr(branches, "MAX_CHUNK_ENTRIES", basket)
    peaks = []
    for baskets in (2, 2, 20):
        file = write(tmp_path / "large.root", {"x": np.resize(x, baskets * basket)}, basket)
        tracemalloc.start()
        count(file, "x < hi", columns=FINITE, variable="x", axis=AXIS)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The first run also pays for imports.
    assert peaks[2] < 1.5 * peaks[1]


def test_identical_requests_are_computed_once(count, path, monkeypatch):
    jobs = set()
    monkeypatch.setattr(tasks, "Tally", lambda job: jobs.add(job.keys.request) or tally.Tally(job))
    usual = {"cut": "x / n > lo", "weight": "w", "columns": FINITE, "variable": "x", "axis": AXIS}
    same = {
        "spacing": {"cut": "x/n>lo"},
        "equal axis": {"axis": bh.axis.Variable(EDGES)},
        "unused column": {"columns": FINITE | {"hi": FINITE["hi"] + 1}},
    }
    different = {
        "first": {},
        "cut": {"cut": "x / n >= lo"},
        "weight": {"weight": "2 * w"},
        "column": {"columns": FINITE | {"lo": FINITE["lo"] - 1}},
        "variable": {"variable": "-x"},
        "axis": {"axis": bh.axis.Variable(EDGES + 1)},
        "totals": {"totals": True},
    }
    requests = [
        count.request(path, key=key, **usual | changes) for key, changes in (different | same).items()
    ]
    together = run_all(requests, warn=count.warnings.append)
    assert jobs == set(different)
    assert [warning.partition(".")[0] for warning in count.warnings] == [*different, *same]
    for request, counts in zip(requests, together, strict=True):
        (alone,) = run_all([request])
        np.testing.assert_array_equal(counts.total, alone.total)
        assert counts.histogram.weights == pytest.approx(alone.histogram.weights, rel=1e-12)
