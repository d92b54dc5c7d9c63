"""Real ROOT writes every type in every shape, and every value must come back as it was written."""

import re
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from ntuples.layout_samples import (
    ENTRIES,
    ENTRIES_IN_A_BASKET,
    RNTUPLE,
    ROOT_CUTS,
    TREE,
    as_lists,
    cut_on,
    expected,
)
from support import needs_root

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress
from scanfit.readers.ntuples import count_ntuples
from scanfit.readers.root.files import TreeFile, open_tree
from scanfit.readers.root.trees.entry_bytes import EntryBytes
from scanfit.readers.root.trees.layouts import TESTED
from scanfit.readers.root.trees.names import Names
from scanfit.readers.root.trees.stored import SIZE
from scanfit.readers.root.trees.tree import Tree

pytestmark = needs_root

FILES = {"tree.root": TREE, "rntuple.root": RNTUPLE}
# A TClonesArray that is not split, a TString in a split collection, and a field that uproot misreads.
REFUSED = re.compile(r"whole_clones\..*|.*_clones\.title|late_array")
COLLECTIONS = [
    "split_Tracks",
    "split_clones",
    "whole_Tracks",
    "whole_map",
    "once_Holder.flats",
    "whole_Nest.flats",
]
# The reading begins inside the first basket, and takes all the others.
FIRST = 2
ROOT_IS_WRONG = re.compile(
    r"text_last\.tag|text_first\..*"  # a leaf list with an empty text
    r"|(vector|whole_.*scalar)_ULong64_t"  # it takes a number from 2**63 on for negative
)


def read_all(tree, samples):
    """The layout and the values of each variable, with each branch read once."""
    names, by_branch = Names(tree), {}
    for name in samples:
        place = names.find(name)
        by_branch.setdefault(place.path, {})[name] = place.fields
    for path, wanted in by_branch.items():
        contents = [tree.contents(path, fields) for fields in wanted.values()]
        found = tree.read(path, list(wanted.values()), FIRST, ENTRIES)
        for name, held, stored in zip(wanted, contents, found, strict=True):
            is_text = held.is_chars and samples[name].type == "letters"
            yield name, held.layout, as_lists(stored.as_text(ENTRIES - FIRST) if is_text else stored)


@pytest.fixture(scope="module")
def trees(written_by_root):
    folder, _ = written_by_root
    with (
        open_tree(TreeFile(str(folder / "tree.root"), "t")) as tree,
        open_tree(TreeFile(str(folder / "rntuple.root"), "t")) as rntuple,
    ):
        yield {"tree.root": Tree(tree), "rntuple.root": Tree(rntuple)}


def test_the_files_have_several_baskets(trees):
    several = -(-ENTRIES // ENTRIES_IN_A_BASKET)
    assert {branch.num_baskets for branch in trees["tree.root"].branches.values()} - {0} == {several}
    assert len(trees["rntuple.root"].opened.cluster_summaries) == several


def test_the_layouts_that_are_read_are_exactly_those_shown_to_be_right(trees):
    right, wrong = set(), []
    for file, program in FILES.items():
        samples = {name: sample for name, sample in program.samples.items() if not REFUSED.fullmatch(name)}
        truths = {it: [expected(it, seed) for seed in range(FIRST, ENTRIES)] for it in set(samples.values())}
        for name, layout, values in read_all(trees[file], samples):
            right.add(layout)
            wrong += [] if values == truths[samples[name]] else [name]
    tree = trees["tree.root"]
    for place in map(Names(tree).find, COLLECTIONS):
        fields = () if tree.branches[place.path].branches else (*place.fields, SIZE)
        right.add(tree.contents(place.path, fields).layout)
        (stored,) = tree.read(place.path, [fields], 0, ENTRIES)
        assert np.diff(stored.dimensions[0]).tolist() == [seed % 4 for seed in range(ENTRIES)]
    assert wrong == []
    assert right == TESTED


def test_an_rntuple_is_read_right_one_cluster_at_a_time(trees):
    """A count reads it so, and uproot then has to place the fields that begin late or change encoding."""
    tree = trees["rntuple.root"]
    for name, sample in RNTUPLE.samples.items():
        if "." not in name and not REFUSED.fullmatch(name):
            edges = pairwise([*range(0, ENTRIES, ENTRIES_IN_A_BASKET), ENTRIES])
            values = [value for edge in edges for value in as_lists(tree.read(name, [()], *edge)[0])]
            assert values == [expected(sample, seed) for seed in range(ENTRIES)], name


@pytest.mark.parametrize("file", FILES)
def test_other_layouts_are_refused(trees, file):
    names = Names(trees[file])
    for name in filter(REFUSED.fullmatch, FILES[file].samples):
        with pytest.raises(InputError, match=r"scanfit (cannot read|is not known to read correctly)"):
            trees[file].contents(*names.find(name))


@pytest.mark.parametrize(
    "name", ["whole_Event.nested", "whole_Tracks.hits", "own_counter.rows_Float_t_", "text"]
)
def test_an_entry_of_the_wrong_size_or_with_damaged_bytes_is_refused_in_plain_words(trees, monkeypatch, name):
    tree, random = trees["tree.root"], np.random.default_rng(1)
    place = Names(tree).find(name)
    whole = EntryBytes.of(tree.branches[place.path], 0, ENTRIES)

    def read(entries):
        monkeypatch.setattr(EntryBytes, "of", lambda *_: entries)
        tree.read(place.path, [place.fields], 0, ENTRIES)

    with pytest.raises(InputError, match=r"only ROOT itself can decode$"):
        read(
            EntryBytes(
                np.append(whole.content, np.uint8(0)), np.append(whole.offsets[:-1], whole.offsets[-1] + 1)
            )
        )
    # Damage to a value cannot be noticed. Damage to a length must end neither in a crash nor in a hang.
    for _ in range(20):
        damaged = whole.content.copy()
        damaged[random.integers(len(damaged), size=5)] = random.integers(256, size=5)
        with suppress(InputError):
            read(EntryBytes(damaged, whole.offsets))


def true_count(sample):
    def passes(value):
        if isinstance(value, list):
            return any(map(passes, value))
        return value == "ee" if isinstance(value, str) else value > 1

    return sum(passes(expected(sample, seed)) for seed in range(ENTRIES))


@pytest.mark.parametrize("file", FILES)
def test_cuts_give_the_true_counts(count, written_by_root, file):
    # One variable of each shape and type, wherever it is, since all the values are compared above.
    chosen = {
        (
            name.partition(".")[0] if "." in name else "",
            sample.shape,
            sample.type in ("text", "letters"),
        ): name
        for name, sample in FILES[file].samples.items()
        if cut_on(name, sample) and not REFUSED.fullmatch(name)
    }
    samples = {name: FILES[file].samples[name] for name in chosen.values()}
    truths = {cut_on(name, sample): true_count(sample) for name, sample in samples.items()}
    collections = COLLECTIONS if file == "tree.root" else ["tracks", "one_Nest.flats"]
    truths |= {f"@{name}.size() == 1": len(range(1, ENTRIES, 4)) for name in [*collections, "labels"]}
    requests = [count.request(written_by_root[0] / file, cut) for cut in truths]
    found = count_ntuples(requests, Serial(), count.warnings.append, no_progress)
    assert dict(zip(truths, (counts.passed[0] for counts in found), strict=True)) == truths
    assert count.warnings == []


def test_root_gives_the_true_counts_except_where_the_manual_says(written_by_root):
    counts = written_by_root[1]["counts"]
    truths = {sample: true_count(sample) for sample in {TREE.samples[name] for name in ROOT_CUTS}}
    differing = [name for name in ROOT_CUTS if counts[name] != truths[TREE.samples[name]]]
    assert [name for name in differing if not ROOT_IS_WRONG.fullmatch(name)] == []
