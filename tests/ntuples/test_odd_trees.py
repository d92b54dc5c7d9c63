"""Trees that real ROOT wrote in unusual ways, both counted and read as tables."""

import numpy as np
import pytest
from ntuples.layout_samples import ENTRIES, TREE, Sample, as_lists, expected
from support import needs_root

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress
from scanfit.readers.inputs import Inputs
from scanfit.readers.ntuples import count_ntuples
from scanfit.readers.ntuples.branches import Branches
from scanfit.readers.root.files import TreeFile, open_tree

pytestmark = needs_root

ODD_ENTRIES = 20


@pytest.fixture
def odd(written_by_root):
    return written_by_root[0] / "odd.root"


@pytest.fixture
def table(written_by_root):
    """Reads "file:tree" as a table, and keeps the warnings."""
    warnings = []
    with Inputs(written_by_root[0], warnings.append) as inputs:

        def read(reference):
            return inputs.table(reference)

        read.warnings = warnings
        yield read


def numbers(table, name):
    return table.numbers(name, np.ones(table.rows, bool)).tolist()


def texts(table, name):
    return [table.columns[name].text(row) for row in range(table.rows)]


def stored(path, tree, name):
    with open_tree(TreeFile(str(path), tree)) as opened:
        branches = Branches(opened)
        leaf = branches.find(name)
        return branches.read([leaf], 0, branches.entries)[leaf]


@pytest.mark.parametrize("name", ["angle", "wide", "rough", "half"])
def test_packed_numbers_have_the_very_bits_that_root_reads(written_by_root, odd, name):
    assert stored(odd, "packed", name).content.tolist() == written_by_root[1][name]


def test_of_two_branches_with_one_name_the_first_is_used(count, odd, table):
    assert count(odd, "p < 7", tree="twice").passed == 7
    (warning,) = count.warnings
    assert "several branches called 'p'; as in ROOT, the first is used" in warning
    assert count(odd, "q < 7", tree="twice").passed == 7
    assert count.warnings == []
    assert numbers(table("odd.root:twice"), "p") == list(range(ODD_ENTRIES))
    assert "several branches called 'p'" in table.warnings[0]


def test_swapped_leaves_need_their_full_names(count, odd, table):
    with pytest.raises(InputError, match=r"write a\.b for the first, or b\.a for the second"):
        count(odd, "a < 7", tree="swapped")
    assert count(odd, "a.b < 7 && b.a > 102", tree="swapped").passed == 4
    assert numbers(table("odd.root:swapped"), "a") == list(range(ODD_ENTRIES))
    assert "would take the leaf b.a" in table.warnings[0]


def test_a_branch_comes_before_an_earlier_leaf_of_its_name(count, odd, written_by_root):
    assert written_by_root[1]["x"] == [-entry for entry in range(ODD_ENTRIES)]
    assert count(odd, "x > 6", tree="hidden").passed == 13
    assert "would take the leaf pair.x" in count.warnings[0]
    assert count(odd, "x.x > 6 && pair.x > -9", tree="hidden").passed == 2
    assert count.warnings == []


def test_whole_baskets_of_empty_texts(count, odd, table):
    assert count(odd, 'tag == ""', tree="empty_texts").passed == 15
    assert count(odd, 'tag == "μμ"', tree="empty_texts").passed == 5
    assert texts(table("odd.root:empty_texts"), "tag") == [""] * 15 + ["μμ"] * 5


def test_inherited_members(count, odd, table):
    cut = "evt.run == 1 && run == 1 && evt.both == 3 && evt.Parent.both == 2"
    assert count(odd, cut, tree="inherited").passed == ODD_ENTRIES
    inherited = table("odd.root:inherited")
    assert (numbers(inherited, "evt.run")[0], numbers(inherited, "evt.both")[0]) == (1, 3)


@pytest.mark.parametrize(
    ("tree", "name", "sample"),
    [
        ("no_offsets", "p", Sample("n", "Double_t")),
        ("one_by_one", "tracks.run", Sample("n", "Int_t")),
        ("one_by_one", "tracks.grid_Float_t", Sample("n23", "Float_t")),
        ("one_by_one", "tracks.hits", Sample("nn", "Double_t")),
    ],
)
def test_other_ways_to_write_the_same_layout(odd, tree, name, sample):
    assert as_lists(stored(odd, tree, name)) == [expected(sample, seed) for seed in range(ODD_ENTRIES)]


@pytest.mark.parametrize(
    ("tree", "name", "cut", "message"),
    [
        ("late", "late", "late > 0", "fewer entries than the tree"),
        ("apart", "x", "x > 0", "kept in another file"),
        ("two_texts", "texts.a", 'texts.a == "e"', "only ROOT itself can decode"),
    ],
)
def test_what_cannot_be_read_is_refused(count, odd, table, tree, name, cut, message):
    with pytest.raises(InputError, match=message):
        count(odd, cut, tree=tree)
    with pytest.raises(InputError, match=message):
        numbers(table(f"odd.root:{tree}"), name)


def test_the_empty_tree_of_a_job_adds_nothing(count, odd):
    def counted(trees, cut):
        request = count.request(odd, cut, "q + 1", totals=True)
        request.samples[0] = tuple(TreeFile(str(odd), tree) for tree in trees)
        counts = count_ntuples([request], Serial(), print, no_progress)[0]
        return counts.passed[0], counts.total[0]

    assert counted(["no_branches", "twice", "no_entries"], "p < 3") == (6, 210)
    assert counted(["no_branches"], "p < 3") == (0, 0)
    with pytest.raises(InputError, match="'typo' is neither a branch nor a column"):
        counted(["no_entries"], "typo < 3")


def test_a_table_in_one_entry(table):
    one_entry = table("odd.root:one_entry")
    assert numbers(one_entry, "W") == expected(Sample("n", "Double_t"), ODD_ENTRIES - 1)
    assert texts(one_entry, "tag") == ["μμ"] * 3


def test_every_kind_of_single_value_is_a_column(table):
    whole = table("tree.root:t")
    names = [
        "scalar_range_Float16_t",
        "own_counter.scalar_bits_Double32_t_",
        "split_Event.run",
        "text_first.scalar_Char_t_",
    ]
    for name in [*names, "dotted_Track.run", "split_Packed.scalar_range_Double32_t"]:
        assert numbers(whole, name) == [expected(TREE.samples[name], seed) for seed in range(ENTRIES)]
    for name in ["text", "sized", "chars", "word", "text_first.tag", "fixed_list.tag", "label"]:
        assert texts(whole, name) == [expected(TREE.samples[name], seed) for seed in range(ENTRIES)]
    for name in ["counted_Char_t", "vector_Float_t", "whole_Flat"]:
        with pytest.raises(InputError, match="not one value for each row"):
            numbers(whole, name)
