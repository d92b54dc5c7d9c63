"""Counts against NumPy on simulated events: points, weights, samples, workers and mistakes."""

import json
import random
import tomllib
from collections import Counter

import awkward as ak
import numpy as np
import pytest
import uproot
from support import CASES, needs_cases

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress, open_executor
from scanfit.readers.ntuples import branches, count_ntuples, tasks

SIZE = 3000
BASKET = 250

rng = np.random.default_rng(5)
x, w = rng.normal(size=SIZE), rng.normal(1, 0.7, SIZE)
run, n = rng.integers(0, 40, SIZE), rng.integers(0, 4, SIZE)
bad = np.where(rng.random(SIZE) < 0.1, np.nan, rng.uniform(0, 40, SIZE))
p = ak.unflatten(rng.uniform(0, 40, n.sum()), n)
EVENTS = {"x": x, "w": w, "run": run, "n": n, "bad": bad, "p": p}
COLUMNS = {
    "lo": np.array([0.0, 10, 10, 15, 39, 50, -np.inf]),
    "hi": np.array([9.0, 20, 20, 12, 39, np.inf, 3]),
}


def write(path, events, basket=BASKET):
    with uproot.recreate(path) as file:
        tree = file.mktree("t", {name: ak.type(values).content for name, values in events.items()})
        for start in range(0, len(events["x"]), basket):
            tree.extend({name: values[start : start + basket] for name, values in events.items()})
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("events") / "events.root", EVENTS)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Several tasks, ranges and blocks, even in a small file."""
    monkeypatch.setattr(branches, "MAX_CHUNK_ENTRIES", 2 * BASKET)
    monkeypatch.setattr(tasks, "MAX_BLOCK_ENTRIES", 333)


def some(mask):
    return ak.to_numpy(ak.any(mask, axis=1))


PER_POINT = {
    "run >= lo && run <= hi && x > 0": lambda lo, hi: (run >= lo) & (run <= hi) & (x > 0),
    "lo < run && (x > 0 && hi > run)": lambda lo, hi: (run > lo) & (run < hi) & (x > 0),
    "run == lo || run == point.hi + 1": lambda lo, hi: (run == lo) | (run == hi + 1),
    "run != LO && 10 * x < hi": lambda lo, hi: (run != lo) & (10 * x < hi),
    "!(bad < lo) && bad != hi": lambda lo, hi: ~(bad < lo) & (bad != hi),
    "bad > lo && bad <= hi": lambda lo, hi: (bad > lo) & (bad <= hi),
    "run > lo && !(bad > 5)": lambda lo, hi: (run > lo) & ~(bad > 5),
    "abs(run - lo) < 2.5 && run < hi": lambda lo, hi: (abs(run - lo) < 2.5) & (run < hi),
    "x * run > lo - n && w < hi - x": lambda lo, hi: (x * run > lo - n) & (w < hi - x),
    "lo > 5 ? x > 0 : run < hi": lambda lo, hi: x > 0 if lo > 5 else run < hi,
    "lo > 5 && x > 1": lambda lo, hi: (lo > 5) & (x > 1),
    "x > 99 && run > lo": lambda lo, hi: x > 99,
    "run >= lo && p > 30": lambda lo, hi: (run >= lo) & some(p > 30),
    "p > lo && p < hi && run < hi": lambda lo, hi: some((p > lo) & (p < hi)) & (run < hi),
    "Sum$(p > lo) == 2": lambda lo, hi: ak.to_numpy(ak.sum(p > lo, axis=1)) == 2,
    "Max$(p) > hi && Entry$ % 40 > lo": lambda lo, hi: some(p > hi) & (np.arange(SIZE) % 40 > lo),
    # ROOT passes an entry as soon as it reads past the end of p.
    "run > lo && p[n * 2] > 1 && run < hi": lambda lo, hi: run > lo,
}
WEIGHTS = {
    None: lambda lo: np.ones(SIZE),
    "w": lambda lo: w,
    "lo > 5 ? w : 2": lambda lo: w if lo > 5 else 2 + 0 * w,
}


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("cut", PER_POINT)
def test_cuts_and_weights_that_use_columns(count, path, cut, weight):
    counts = count(path, cut, weight, columns=COLUMNS, totals=True)
    assert counts.varies
    for point, (lo, hi) in enumerate(zip(*COLUMNS.values(), strict=True)):
        every = WEIGHTS[weight](lo)
        passing = every[PER_POINT[cut](lo, hi)]
        found = [
            sums[point] for sums in (counts.passed, counts.passed_squared, counts.total, counts.total_squared)
        ]
        assert found == pytest.approx(
            [passing.sum(), passing @ passing, every.sum(), every @ every], rel=1e-12
        )


def test_a_thousand_overlapping_ranges(count, path):
    lo = np.sort(x)[:2000:2]
    counts = count(path, "x >= lo && x < hi", columns={"lo": lo, "hi": lo + 0.3})
    assert counts.passed.tolist() == [np.sum((x >= edge) & (x < edge + 0.3)) for edge in lo]


def test_samples(count, path, tmp_path):
    short, empty = (write(tmp_path / f"{size}.root", {"x": x[:size]}) for size in (100, 0))
    same = count([path, empty, short], "Entry$ >= 2990", columns=COLUMNS)
    assert (same.passed.tolist(), same.varies) == ([110] * 7, False)
    each = count([short, path, empty, short], per_point=True)
    assert (each.passed.tolist(), each.varies) == ([100, SIZE, 0, 100], True)
    assert count(short, None, "0.5").passed_squared == 25


def test_an_rntuple(count, tmp_path):
    events = {"x": x, "tracks": ak.zip({"p": p}), "beam": ak.zip({"run": run}), "pair": np.stack([x, w], 1)}
    events["period"] = ak.Array(np.where(run < 20, "A", "B").tolist())
    with uproot.recreate(tmp_path / "r.root") as file:
        file["t"] = {name: values[:1000] for name, values in events.items()}
        file["t"].extend({name: values[1000:] for name, values in events.items()})
    cut = 'tracks.p > 20 && beam.run > 5 && period == "A" && pair[1] > x && @tracks.size() > 1'
    assert count(tmp_path / "r.root", cut).passed == np.sum(
        some(p > 20) & (run > 5) & (run < 20) & (w > x) & (n > 1)
    )


def test_each_needed_basket_is_read_once(count, path, monkeypatch):
    reads = Counter()
    original = uproot.models.TBasket.Model_TBasket.read_members

    def counted(self, chunk, *arguments):
        reads[self.parent.name] += 1
        return original(self, chunk, *arguments)

    monkeypatch.setattr(uproot.models.TBasket.Model_TBasket, "read_members", counted)
    requests = [count.request(path, f"run > lo && x > {limit}", columns=COLUMNS) for limit in range(3)]
    steps = []
    count_ntuples(requests, Serial(), print, lambda *step: steps.append(step))
    assert reads == {"run": SIZE // BASKET, "x": SIZE // BASKET}
    assert [step[1:] for step in steps if step[0] == "Counting events"] == [
        (0, SIZE),
        (2000, SIZE),
        (SIZE, SIZE),
    ]


class Backwards:
    def map(self, function, tasks):
        yield from reversed(list(Serial().map(function, tasks)))


def test_any_executor_gives_the_same_bits(count, path, tmp_path, monkeypatch):
    monkeypatch.undo()
    paths = [path, *(write(tmp_path / f"{i}.root", {"x": x[i::4] * 10**i}) for i in range(4))]
    requests = [count.request(paths, "x < hi", "exp(sin(x))", columns=COLUMNS)]
    with open_executor(workers=2) as processes:
        found = [
            count_ntuples(requests, way, print, no_progress)[0] for way in (Serial(), Backwards(), processes)
        ]
    assert len({counts.passed.tobytes() for counts in found}) == 1


@pytest.mark.parametrize(
    ("cut", "entries", "what"),
    [
        ("x / n > 1", np.sum(n == 0), "divides by zero"),
        ("x / n > 1 || run > 9", np.sum((n == 0) & (run <= 9)), "divides by zero"),
        ("x / n > 1 && run == lo", np.sum((n == 0) & np.isin(run, COLUMNS["lo"])), "divides by zero"),
        ("x / n > lo", np.sum(n == 0), "divides by zero"),
        ("run / (lo - 10) > 1 && x > 0", np.sum(x > 0), "divides by zero"),
        ("sqrt(x) < 1", np.sum(x < 0), "takes the sqrt of a negative number"),
        ("TMath::Sqrt(x) < 1", np.sum(x < 0), "gets a NaN from TMath::Sqrt"),
        ("Sum$(log(p - 5)) > 1", some(p <= 5).sum(), "takes the log"),
        ("bad > 3", np.isnan(bad).sum(), "finds a NaN in 'bad'"),
        ("p[run % 2] > 1", np.sum(run % 2 >= n), "reads outside an array"),
    ],
)
def test_what_root_hides_is_counted_in_a_warning(count, path, cut, entries, what):
    count(path, cut, columns=COLUMNS)
    (warning,) = count.warnings
    assert warning.startswith(f"events.cut: in {entries:,} entries the cut {what}")


@pytest.mark.parametrize(
    "cut",
    [
        "n > 0 && x / n > 1",
        "x / n > 1 && n > 0",
        "n == 0 || run % n == 1",
        "n ? x / n > lo : 0",
        "n > 0 && x / n > lo",
        "bad == bad && bad > 1",
        "!TMath::IsNaN(bad) && bad > lo",
        "MaxIf$(sqrt(p - 5), p > 5) > 1",
        "n > 0 && p[n - 1] > 1",
    ],
)
def test_a_guard_leaves_nothing_to_warn_of(count, path, cut):
    count(path, cut, columns=COLUMNS)
    assert count.warnings == []


def test_a_branch_comes_before_a_column(count, path, tmp_path):
    columns = {"run": np.array([7.0])}
    assert count(path, "run == point.run", columns=columns).passed == np.sum(run == 7)
    assert "'run' is both a branch and a column" in count.warnings[0]
    with pytest.raises(InputError, match=r"other\.root:t has no such branch"):
        count([path, write(tmp_path / "other.root", {"x": x})], "run == 7", columns=columns)


def test_a_weight_need_only_exist_where_it_is_used(count, path):
    assert count(path, "n > 0", "p[0]").passed == pytest.approx(ak.sum(p[n > 0][:, 0]))
    assert count(path, "bad > lo", "bad", columns={"lo": np.zeros(1)}).passed == pytest.approx(np.nansum(bad))
    with pytest.raises(InputError, match=f"events.weight: .*NaN.* in entry {np.argmax(np.isnan(bad))}$"):
        count(path, "bad > 0", "bad", totals=True)


@pytest.mark.parametrize(
    ("cut", "weight", "message"),
    [
        (
            "rnu > 1",
            None,
            r"events.cut: .*events.root:t: 'rnu' is neither a branch nor a column; did you mean 'run'",
        ),
        ("x > point.low", None, "no column 'low'; did you mean 'lo'"),
        ("x[0] > 1", None, "takes no index"),
        ("lo[0] > 1", None, "takes no index"),
        ("p[0][0] > 1", None, "has 2 indices"),
        ("p[-1] > 1", None, "does not count from the end"),
        ("p[0.5] > 1", None, "not a valid index"),
        ("p[n - 1] > 1", None, f"in {np.sum(n == 0)} entries the cut reads 'p' at a negative index"),
        ("p[Iteration$] > 1", None, "depends on an array or on the loop"),
        ("run % n == 1", None, "remainder"),
        ("@x.size() > 1", None, "not a vector"),
        ('x == "A"', None, "not a branch of text"),
        ("x^2^3 > 1", None, "add parentheses"),
        ("run % 3 * 2 > 1", None, "add parentheses"),
        ("run >> 1 > 1", None, "add parentheses"),
        ("1 << n + 1", None, "add parentheses"),
        ("!-x", None, "add parentheses"),
        ("Alt$(p[1], p[0]) > 1", None, "wrap that in Alt"),
        ("Alt$(p[1], x) > p", None, "earlier entry"),
        ("(n ? x : w) > w", None, "'w' is first named after the ':'"),
        (None, "p", "events.weight: .*'p' has several values"),
        (None, "p[0]", "does not exist"),
        ("run > lo", "bad", "the weight is NaN"),
        (None, "TMath::Exp(1000 * n)", "the weight is infinite"),
        (None, "1e200", "overflows"),
    ],
)
def test_mistakes_are_named(count, path, cut, weight, message):
    with pytest.raises(InputError, match=message):
        count(path, cut, weight, columns=COLUMNS)


def test_an_unreadable_file_or_basket_is_never_a_smaller_count(count, path, tmp_path):
    with pytest.raises(InputError, match=r"events\.ntuple: .*missing\.root"):
        count([path, tmp_path / "missing.root"], "x > 0")
    with uproot.open(path) as file:
        middle = int(file["t/run"].member("fBasketSeek")[7]) + 150
    content = bytearray(path.read_bytes())
    content[middle : middle + 20] = bytes(20)
    (tmp_path / "damaged.root").write_bytes(content)
    with pytest.raises(InputError, match=r"events\.ntuple: .*damaged\.root:t: cannot read .* branch 'run'"):
        count(tmp_path / "damaged.root", "run > 3")


def typed(formula, lo, hi):
    texts = {np.inf: "TMath::Exp(999)", -np.inf: "(0-TMath::Exp(999))"}
    return formula.replace("lo", texts.get(lo, f"(0+{lo})")).replace("hi", texts.get(hi, f"(0+{hi})"))


def test_random_cuts_with_columns_match_typed_values_or_are_refused(count, tmp_path):
    small = write(tmp_path / "small.root", {name: values[:30] for name, values in EVENTS.items()})
    atoms = ["x", "p", "bad", "lo", "hi", "0", "2", "n", "p[1]", "p[n]", "Entry$", "Length$", "Iteration$"]
    forms = ["({}{}{})"] * 6 + ["Sum$({}{}{})", "MinIf$({0},{2})", "Alt$({0},{2})", "p[{0}]", "({0}?{2}:1)"]
    forms += ["!({0})", "sqrt({0})", "TMath::Gaus({0},{2})"]
    choose = random.Random(3).choice

    def formula(depth):
        symbol = choose([*"+-*/%<>&|^", "&&", "&&", "||", "==", "<<"])
        return (
            choose(forms).format(formula(depth - 1), symbol, formula(depth - 1)) if depth else choose(atoms)
        )

    counted = 0
    for trial in range(150):
        cut, weight = f"{formula(trial % 3)} && {formula(1 + trial % 2)}", choose([None, None, formula(1)])
        try:
            together = count(small, cut, weight, columns=COLUMNS)
        except InputError:
            continue
        # The same with each point's values typed in, which takes none of the shortcuts for columns.
        requests = [
            count.request(small, typed(cut, lo, hi), weight and typed(weight, lo, hi))
            for lo, hi in zip(*COLUMNS.values(), strict=True)
        ]
        apart = count_ntuples(requests, Serial(), count.warnings.append, no_progress)
        assert together.passed == pytest.approx([counts.passed[0] for counts in apart], rel=1e-12), cut
        counted += 1
    assert counted > 50


@pytest.mark.parametrize("function", ["abs", "Sum$", "Max$"])
def test_the_deepest_and_longest_cuts(count, path, function):
    assert count(path, f"{function}(" * 99 + "n" + ")" * 99).passed == np.sum(n > 0)
    assert count(path, "||".join(f"Entry$=={2 * i}" for i in range(400))).passed == 400


@needs_cases
def test_the_acceptance_cuts(count):
    folder = CASES / "root-cuts"
    channels = tomllib.loads((folder / "analysis.toml").read_text())["channels"]
    expected = json.loads((folder / "analysis.expected.json").read_text())["check"]["channels"]
    requests = [
        count.request(folder / "events.root", channel["events"]["cut"]) for channel in channels.values()
    ]
    found = count_ntuples(requests, Serial(), count.warnings.append, no_progress)
    assert [counts.passed.tolist() for counts in found] == [
        expected[name]["cross_section"] for name in channels
    ]
