"""Run by real ROOT, once: writes the files that the tests read, and notes ROOT's own answers."""

import shutil

import numpy as np
import ROOT

ROOT.TH1.AddDirectory(False)
answer = {"bins": {}}
file = ROOT.TFile("objects.root", "RECREATE")
random = np.random.default_rng(1)
COVARIANCE = [[4, 1, 0.5], [1, 9, 0], [0.5, 0, 16.25]]


def write(name, thing):
    file.WriteObject(thing, name)


def write_bins(name, histogram):
    write(name, histogram)
    bins = range(1, histogram.GetNbinsX() + 1)
    answer["bins"][name] = [
        [get(i) for i in bins] for get in (histogram.GetBinContent, histogram.GetBinError)
    ]


def filled(kind, weight=1.0, sumw2=False):
    histogram = getattr(ROOT, kind)("h", "", 4, 0, 4)
    if sumw2:
        histogram.Sumw2()
    for x in [-1, 0.5, 0.5, 1.5, 1.5, 1.5, 3.5, 9, 9]:
        histogram.Fill(x, weight)
    return histogram


def with_contents(contents, kind="TH1D"):
    histogram = getattr(ROOT, kind)("h", "", len(contents), 0, len(contents))
    for number, content in enumerate(contents, start=1):
        histogram.SetBinContent(number, content)
    return histogram


for kind in ["TH1C", "TH1S", "TH1I", "TH1L", "TH1F", "TH1D"]:
    write_bins(kind, filled(kind))
write_bins("sumw2", filled("TH1D", sumw2=True))
write_bins("weighted", filled("TH1F", weight=0.1))
write_bins("doubled", filled("TH1D", weight=2))
write_bins("fractions", with_contents([0.25, 0.5]))
write_bins("saturated", with_contents([2**24], "TH1F"))
write_bins("variable", ROOT.TH1D("h", "", 2, np.array([0.0, 1, 5])))
cutflow = with_contents([1000, 800, 500, 300, 7, 6])
for number, label in [(4, "fit"), (1, "all"), (2, "tracks"), (5, "same"), (6, "same")]:
    cutflow.GetXaxis().SetBinLabel(number, label)
write("cutflow", cutflow)
by_weight = ROOT.TH1D("h", "", 1, 0, 1)
by_weight.Fill("all", 1000)
write("by_weight", by_weight)
buffered = ROOT.TH1D("h", "", 4, 0, 0)
for x in range(4):
    buffered.Fill(x)
write("buffered", buffered)
buffered.BufferEmpty()
write_bins("emptied", buffered)

for mode in ["", "s", "i", "g"]:
    for weighted in (False, True):
        profile = ROOT.TProfile("p", "", 3, 0, 3, mode)
        for x, y in [(0.5, 1), (0.5, 2), (0.5, 6), (1.5, 4)]:
            profile.Fill(x, y, y / 3 if weighted else 1)
        write_bins(f"profile_{mode}_{weighted}", profile)
write("profile2d", ROOT.TProfile2D("p", "", 2, 0, 2, 2, 0, 2))
write("efficiency2d", ROOT.TEfficiency("e", "", 2, 0, 2, 2, 0, 2))

for name in ["efficiency", "efficiency_weighted", "efficiency_bayesian"]:
    efficiency = ROOT.TEfficiency(name, "", 3, 0, 3)
    if name == "efficiency_weighted":
        efficiency.SetUseWeightedEvents()
    for x, chance, weight in random.uniform(0, [2, 1, 2], (200, 3)):
        if name == "efficiency_weighted":
            efficiency.FillWeighted(bool(chance < 0.4), weight, x)
        else:
            efficiency.Fill(bool(chance < 0.4), x)
    efficiency.SetStatisticOption(ROOT.TEfficiency.kFNormal)
    getters = (efficiency.GetEfficiency, efficiency.GetEfficiencyErrorUp)
    answer[name] = [[get(i) for i in (1, 2)] for get in getters]
    efficiency.SetConfidenceLevel(0.95)
    if name == "efficiency_bayesian":
        efficiency.SetStatisticOption(ROOT.TEfficiency.kBJeffrey)
    write(name, efficiency)

x, y, small, large = np.array([[3, 1, 2], [6.1, 2.1, 3.9], [0.1, 0.2, 0.3], [0.3, 0.4, 0.7]])
write("graph", ROOT.TGraph(3, x, y))
write("graph_errors", ROOT.TGraphErrors(3, x, y, small, large))
write("graph_zero_errors", ROOT.TGraphErrors(3, x, y))
write("graph_asymmetric", ROOT.TGraphAsymmErrors(3, x, y, small, small, small, large))
write("graph_symmetric", ROOT.TGraphAsymmErrors(3, x, y, small, small, large, large))
write("graph_empty", ROOT.TGraphErrors())
write("graph_multi", ROOT.TGraphMultiErrors(3, x, y, small, small, small, large))
fitted = ROOT.TGraphErrors(3, x, y, np.zeros(3), large)
write("fit_result", fitted.Fit("pol1", "SQ").Get())
write("graph_fitted", fitted)
write("canvas", ROOT.TCanvas("c"))

write("TVectorD", ROOT.TVectorD(3, y))
write("TVectorF", ROOT.TVectorF(3, y.astype(np.float32)))
write("vector_double", ROOT.std.vector["double"](y.tolist()))
write("vector_float", ROOT.std.vector["float"](y.tolist()))
write("vector_int", ROOT.std.vector["int"]([6, 2, 3]))
write("vector_string", ROOT.std.vector["string"](["1"]))
for kind, value in [("double", 0.1), ("float", 0.1), ("int", 7), ("Long64_t", 2**40)]:
    parameter = ROOT.TParameter[kind]("p", value)
    write(f"parameter_{kind}", parameter)
    answer[f"parameter_{kind}"] = parameter.GetVal()
write("named", ROOT.TNamed("named", " 12.5 "))
write("string", ROOT.TObjString("1.25e1"))
write("words", ROOT.TNamed("words", "12.5 pb"))
write("grouped", ROOT.TObjString("1,234"))
for cycle in range(1, 13):
    write("cycles", ROOT.TParameter["double"]("p", cycle))
file.mkdir("scan").mkdir("3.097").WriteObject(ROOT.TParameter["double"]("p", 1.25), "luminosity")

for kind in ["TMatrixD", "TMatrixF", "TMatrixDSym", "TMatrixFSym"]:
    dtype = np.float64 if "D" in kind else np.float32
    shape = (3,) if "Sym" in kind else (3, 3)
    write(kind, getattr(ROOT, kind)(*shape, np.array(COVARIANCE, dtype).ravel()))
write("TMatrixDSparse", ROOT.TMatrixDSparse(ROOT.TMatrixD(3, 3, np.ravel(COVARIANCE))))
write("from_one", ROOT.TMatrixDSym(1, 3, np.ravel(COVARIANCE)))
write("compressed", ROOT.TMatrixDSym(60, np.add.outer(np.arange(60.0), np.arange(60.0)).ravel()))
write("oblong", ROOT.TMatrixD(2, 3, np.arange(6.0)))
for name, cells in [("TH2D", np.array(COVARIANCE)), ("TH2F", np.arange(6.0).reshape(2, 3))]:
    histogram = getattr(ROOT, name)("h", "", len(cells), 0, 1, 3, 0, 1)
    for (row, column), value in np.ndenumerate(cells):
        histogram.SetBinContent(row + 1, column + 1, value)
    write(name, histogram)

ROOT.gInterpreter.Declare("""
#include <TAttLine.h>
#include <ROOT/RNTupleModel.hxx>
#include <ROOT/RNTupleWriter.hxx>
void write_trees(TFile &file) {
    file.cd();
    double w; float l; int run; bool good; char tag[8]; std::string name;
    struct { double e, l; int n; } p;
    std::vector<double> v{1.5, 2.5, 3.5}, other{1, 2};
    double a[3] = {4, 5, 6};
    TTree points("points", ""), vectors("vectors", ""), empty("empty", "");
    points.Branch("W", &w); points.Branch("L", &l); points.Branch("run", &run); points.Branch("good", &good);
    points.Branch("tag", tag, "tag/C"); points.Branch("name", &name); points.Branch("p", &p, "e/D:l:n/I");
    TAttLine first(1, 2, 3), second(4, 5, 6);
    points.Branch("v", &v); points.Branch("first", &first); points.Branch("second.", &second);
    vectors.Branch("other", &other); vectors.Branch("v", &v); vectors.Branch("a", a, "a[3]/D");
    vectors.Branch("run", &run);
    empty.Branch("W", &w);
    auto model = ROOT::RNTupleModel::Create();
    auto fw = model->MakeField<double>("W"); auto fl = model->MakeField<float>("L");
    auto frun = model->MakeField<int>("run"); auto fname = model->MakeField<std::string>("name");
    auto fv = model->MakeField<std::vector<double>>("v");
    auto writer = ROOT::RNTupleWriter::Append(std::move(model), "fields", file);
    for (int i = 0; i < 3; ++i) {
        *fw = w = 3096 + 0.5 * i; *fl = l = 3.0969f; *frun = run = 40 + i; good = i; *fv = v;
        snprintf(tag, 8, "t%d", i); *fname = name = std::string("00") + std::to_string(i);
        p = {1. + i, 10. + i, 20 + i};
        points.Fill(); writer->Fill();
    }
    vectors.Fill();
    points.Write(); vectors.Write(); empty.Write();
}
""")
ROOT.write_trees(file)
file.Close()

# A copy of a file that is still open is what a killed job leaves behind.
running = ROOT.TFile("finished.root", "RECREATE")
events = ROOT.TNtupleD("events", "", "x", 1000)


def fill_and_copy(name, save):
    for value in random.uniform(size=500):
        events.Fill(value)
    save()
    running.Flush()
    shutil.copy("finished.root", name)


fill_and_copy("killed.root", events.FlushBaskets)
fill_and_copy("killed_after_autosave.root", lambda: events.AutoSave("SaveSelf"))
running.Write()
for _ in range(10):
    fill_and_copy("killed_after_write.root", events.FlushBaskets)
running.Write()
answer["entries"] = events.GetEntries()
running.Close()


def write_as_hepdata(directory, points):
    """The bins are the sorted edges of the points, and the graph keeps the order of the table."""
    directory.cd()
    edges = np.array(sorted({edge for low, high, _ in points for edge in (low, high)}))
    graph = ROOT.TGraphAsymmErrors(len(points))
    for index, (low, high, value) in enumerate(points):
        graph.SetPoint(index, (low + high) / 2, value)
        graph.SetPointError(index, 0, 0, 50**0.5, 50**0.5)
    graph.GetXaxis().SetTitle("SQRT(S) [GEV]")
    graph.GetYaxis().SetTitle("SIG [NB]")
    graph.Write("Graph1D_y1")
    sizes = {"": ("SIG [NB]", None), "_e1": ("stat", 3), "_e2": ("sys", 4), "_e3": ("total", 5)}
    for ending, (title, size) in sizes.items():
        histogram = ROOT.TH1F(f"Hist1D_y1{ending}", f";SQRT(S) [GEV];{title}", len(edges) - 1, edges)
        for low, high, value in points:
            histogram.Fill((low + high) / 2, size or value)
        histogram.Write()


published = ROOT.TFile("hepdata.root", "RECREATE")
write_as_hepdata(published.mkdir("gaps"), [(3.28, 3.32, 30), (3.15, 3.25, 0), (3.05, 3.15, 10)])
write_as_hepdata(published.mkdir("repeated"), [(3.05, 3.15, 10), (3.05, 3.15, 11), (3.15, 3.25, 20)])
matrix = ROOT.TH2F("Hist2D_y1", ";W [GEV];W [GEV];COV [NB**2]", 3, 3.05, 3.35, 3, 3.05, 3.35)
for row, column in np.ndindex(3, 3):
    matrix.SetBinContent(row + 1, column + 1, COVARIANCE[row][column])
published.WriteObject(matrix, "Hist2D_y1")
published.Close()

shutil.copy("finished.root", "updated.root")
for step in ("add", "delete"):
    updated = ROOT.TFile("updated.root", "UPDATE")
    if step == "add":
        copy = updated.Get("events").CloneTree()
        copy.SetName("copy")
        copy.Write()
    else:
        updated.Get("copy").Delete("all")
    updated.Close()
