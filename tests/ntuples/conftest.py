import json
from pathlib import Path

import pytest
from ntuples import layout_samples
from support import run_root

from scanfit.expressions import parse
from scanfit.parallel import Serial, no_progress
from scanfit.readers.ntuples import Binning, CountRequest, count_ntuples
from scanfit.readers.root.files import TreeFile


class Counter:
    """Counts one request at a time, and keeps the warnings of the last."""

    def __init__(self):
        self.warnings = []

    @staticmethod
    def request(
        paths,
        cut=None,
        weight=None,
        *,
        columns=None,
        totals=False,
        per_point=False,
        key="events",
        tree="t",
        variable=None,
        axis=None,
    ):
        columns = columns or {}
        if per_point:
            samples = [(TreeFile(str(path), tree),) for path in paths]
        else:
            sample = tuple(
                TreeFile(str(path), tree) for path in (paths if isinstance(paths, list) else [paths])
            )
            samples = [sample] * max(map(len, columns.values()), default=1)
        binning = variable and Binning(f"{key}.x", parse(variable), axis)
        formulas = cut and parse(cut), weight and parse(weight)
        return CountRequest(key, samples, *formulas, list(columns), columns.get, totals, binning)

    def __call__(self, *arguments, **options):
        self.warnings = []
        request = self.request(*arguments, **options)
        return count_ntuples([request], Serial(), self.warnings.append, no_progress)[0]


@pytest.fixture
def count():
    return Counter()


@pytest.fixture(scope="session")
def written_by_root(tmp_path_factory):
    """The folder with tree.root, rntuple.root and odd.root, and what ROOT itself reads from them."""
    folder = tmp_path_factory.mktemp("layouts")
    macro = Path(__file__).with_name("make_odd_trees.C").read_text()
    (folder / "write.C").write_text(layout_samples.writing_code() + macro)
    (folder / "cuts.json").write_text(json.dumps(layout_samples.ROOT_CUTS))
    code = f"""
        for library in {layout_samples.LIBRARIES}:
            ROOT.gSystem.Load(library)
        assert ROOT.gInterpreter.Declare(open("write.C").read())
        ROOT.write_layouts()
        ROOT.make_odd_trees()
        ROOT.gErrorIgnoreLevel = ROOT.kFatal
        file, odd = ROOT.TFile("tree.root"), ROOT.TFile("odd.root")
        tree = file.Get("t")
        cuts = json.load(open("cuts.json"))
        answer = {{"counts": {{name: tree.GetEntries(cut) for name, cut in cuts.items()}}}}
        for tree, name in [("packed", it) for it in ("angle", "wide", "rough", "half")] + [("hidden", "x")]:
            tree = odd.Get(tree)
            size = tree.Draw(name, "", "goff")
            answer[name] = [tree.GetV1()[index] for index in range(size)]
    """
    return folder, run_root(code, folder)[0]
