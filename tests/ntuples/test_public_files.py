"""Every variable in public files from uproot's test data is counted as ROOT counts it, or is refused."""

import json
import re
from contextlib import closing, suppress

import numpy as np
import pytest
from support import CASES, needs_root, run_root

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress
from scanfit.readers.ntuples import count_ntuples
from scanfit.readers.ntuples.branches import Branches
from scanfit.readers.root.files import TREE_CLASSES, RootFile, TreeFile, open_tree
from scanfit.readers.root.trees.names import dotted

FOLDER = CASES.parent / "root-files"
pytestmark = [needs_root, pytest.mark.skipif(not FOLDER.is_dir(), reason="the public files are not here")]

EXCEPTION_NAME = re.compile(r"[a-z]Error\b|Exception|Interpretation")
# Containers that ROOT has no dictionary for.
ROOT_CRASHES_ON = ("map_int32_vector", "map_int32_set", "vector_set", "bitset")
FEWEST_COMPARED = 950
# ROOT misreads the first file, whose arrays have no offsets. The second has the same events.
ROOT_MISREADS, SAME_EVENTS = "uproot-small-dy-nooffsets.root", "uproot-small-dy-withoffsets.root"

# Several files have different classes of one name, which crashes ROOT. So each file gets its own process.
COUNT_WITH_ROOT = """
    import itertools
    ROOT.gErrorIgnoreLevel = ROOT.kFatal
    ROOT.gInterpreter.Declare('''
        long count(const char *path, const char *name, const char *cut) {
          static std::map<std::string, TFile *> files;
          if (!files[path]) files[path] = new TFile(path);
          auto tree = files[path]->Get<TTree>(name);
          auto formula = new TTreeFormula("f", cut, tree);  // never deleted, since ROOT can crash then
          if (!formula->GetNdim()) return -1;
          long passed = 0;
          for (long entry = 0; entry < tree->GetEntries(); ++entry) {
            tree->LoadTree(entry);
            passed += formula->GetNdata() > 0 && formula->EvalInstance(0) != 0;
          }
          return passed;
        }''')
    # The first call compiles the function, once for all the processes.
    with ROOT.TFile("first.root", "RECREATE"):
        ROOT.TNtuple("t", "", "x").Write()
    ROOT.count("first.root", "t", "x > 0")
    answer = []
    for path, cuts in itertools.groupby(json.load(open("cuts.json")), lambda cut: cut[0]):
        cuts = list(cuts)
        if os.fork() == 0:
            with open("counts.json", "w") as stream:
                json.dump([ROOT.count(*cut) for cut in cuts], stream)
            os._exit(0)
        assert os.wait()[1] == 0, path
        answer += json.load(open("counts.json"))
"""


def trees():
    for path in sorted(FOLDER.glob("*.root")):
        with suppress(InputError), closing(RootFile(str(path))) as file:
            names = [name for name, kind in file.classes().items() if kind in TREE_CLASSES]
            yield from (TreeFile(str(path), name) for name in names)


def variable_names(tree):
    for path, branch in tree.iteritems(recursive=True):
        leaves = [leaf.member("fName") for leaf in branch.member("fLeaves")]
        yield from (f"{dotted(path)}.{leaf}" for leaf in leaves if len(leaves) > 1)
        yield dotted(path)


def telling_cut(branches, name):
    """A cut that about half of the values pass, and that depends on every one of them in an array."""
    leaf = branches.find(name)
    if leaf is None or not re.fullmatch(r"[A-Za-z_][\w.]*", name):
        return None
    if name.startswith("point."):  # That is a column of the scan, unless the tree's name comes first.
        return None
    if name.startswith(ROOT_CRASHES_ON):
        return None
    values = branches.read([leaf], 0, branches.entries)[leaf].content
    if leaf.is_text:
        return f'{name} == "{values[-1]}"' if re.fullmatch(r"[\w .:-]*", values[-1]) else None
    values = np.unique(values[np.isfinite(values)].astype(float))
    test = f"{name} >= {float(values[len(values) // 2]) if len(values) else 0!r}"
    return f"Sum$({test}) % 2 == 1" if leaf.shape else test


def cuts_and_refusals(file):
    cuts, refusals = [], []
    with open_tree(file) as tree:
        branches = Branches(tree)
        names = list(dict.fromkeys(variable_names(tree))) if branches.entries else []
        for name in names:
            try:
                cuts.append(telling_cut(branches, name))
            except InputError as error:
                refusals.append(str(error))
                names += members_of(branches, name)
    return list(filter(None, cuts)), refusals


def members_of(branches, name):
    """The members of an object that was stored whole."""
    with suppress(InputError):
        place = branches._names.find(name)
        if not branches._tree.branches[place.path].branches and name.count(".") < 4:
            contents = branches._tree.contents(*place)
            return [f"{name}.{member}" for member in contents.members if contents.layout != "leaf list"]
    return []


def test_every_cut_agrees_with_root_or_is_refused_in_plain_words(count, tmp_path):
    ours, refusals = {}, []
    for file in trees():
        cuts, refused = cuts_and_refusals(file)
        requests = [count.request(file.location, cut, tree=file.tree) for cut in cuts]
        found = count_ntuples(requests, Serial(), count.warnings.append, no_progress)
        ours |= {(file.location, file.tree, cut): it.passed[0] for cut, it in zip(cuts, found, strict=True)}
        refusals += refused
    (tmp_path / "cuts.json").write_text(json.dumps(list(ours)))
    theirs = dict(zip(ours, run_root(COUNT_WITH_ROOT, tmp_path)[0], strict=True))
    assert [text for text in refusals if EXCEPTION_NAME.search(text)] == []
    truths = {key: theirs[key[0].replace(ROOT_MISREADS, SAME_EVENTS), *key[1:]] for key in ours}
    assert ours == truths
    assert len(ours) >= FEWEST_COMPARED
