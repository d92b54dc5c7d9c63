"""Shapes, yields and errors against RooFit's unbinned fits of the same simulated events."""

import numpy as np
import pytest
import uproot
from support import needs_root, run_root

from scanfit.spectra import shapes

pytestmark = needs_root

SHAPES = {
    "Gaussian::f(x, 0.45, 0.07)": (shapes.gaussian, 0.45, 0.07),
    "CBShape::f(x, 0.6, 0.05, 1.2, 3)": (shapes.crystal_ball, 0.6, 0.05, 1.2, 3),
    "CBShape::f(x, 0.4, 0.05, -0.8, 1)": (shapes.crystal_ball, 0.4, 0.05, -0.8, 1),
    "CrystalBall::f(x, 0.5, 0.04, 1.1, 2, 1.7, 5)": (shapes.double_crystal_ball, 0.5, 0.04, 1.1, 2, 1.7, 5),
    "Voigtian::f(x, 0.52, 0.03, 0.02)": (shapes.voigtian, 0.52, 0.03, 0.02),
    "Chebychev::f(x, {0.3, -0.2, 0.1})": (shapes.chebyshev, 0.3, -0.2, 0.1),
    "Exponential::f(x, -2.5)": (shapes.exponential, -2.5),
    "ArgusBG::f(x, 0.93, -4, 0.5)": (shapes.argus, 0.93, -4, 0.5),
    "ArgusBG::f(x, 1.1, 2, 1.3)": (shapes.argus, 1.1, 2, 1.3),
}
EDGES = np.array([0, 0.1, 0.33, 0.45, 0.5, 0.56, 0.7, 0.9, 1])

SCRIPT = """
import numpy as np
ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
answer = {"shapes": {}}
for text in SHAPES:
    w = ROOT.RooWorkspace()
    x, f = w.factory("x[0, 1]"), w.factory(text)
    answer["shapes"][text] = row = []
    for low, high in zip(EDGES, EDGES[1:]):
        values = []
        for at in low + (high - low) * (np.arange(1500) + 0.5) / 1500:
            x.setVal(at)
            values.append(f.getVal())
        row.append(float(np.mean(values)) * (high - low))

def fit(name, signal, weighted):
    w = ROOT.RooWorkspace()
    x, point, weight = w.factory("x[0, 1]"), w.factory("point[p0=0, p1=1]"), w.factory("weight[1, 0, 99]")
    x.setBins(4000, "cache")
    file = ROOT.TFile("template.root")
    w.Import(ROOT.RooDataHist("counts", "", [ROOT.RooRealVar("x", "", 0, 1)], file["template"]))
    for line in signal:
        w.factory(line)
    w.factory("slope[-0.5, -9, 9]")
    for i in 0, 1:
        w.factory(f"SUM::m{i}(s{i}[100, -99, 9999] * f, b{i}[300, 0, 9999] * Exponential::e{i}(x, slope))")
    model = w.factory("SIMUL::all(point, p0=m0, p1=m1)")
    data = ROOT.RooDataSet("data", "", {x, point, weight}, WeightVar="weight")
    for i, value, size in np.load(name + ".npy"):
        point.setIndex(int(i))
        x.setVal(value)
        data.add(ROOT.RooArgSet(x, point), size)
    options = {"AsymptoticError": True} if weighted else {}
    result = model.fitTo(data, Save=True, PrintLevel=-1, **options)
    answer[name] = {it.GetName(): [it.getVal(), it.getError()] for it in result.floatParsFinal()}
    answer[name]["correlation"] = result.correlation("s0", "s1")

peak = ["Voigtian::f(x, mean[0.49, 0.4, 0.6], 0.02, sigma[0.05, 0.01, 0.1])"]
fit("plain", peak, False)
fit("weighted", ["Gaussian::f(x, mean[0.49, 0.4, 0.6], sigma[0.05, 0.01, 0.1])"], True)
fit("smeared", ["HistPdf::h(x, counts)", "Gaussian::g(x, shift[0, -0.1, 0.1], smear[0.02, 0.005, 0.1])",
                "FCONV::f(x, h, g)"], False)
"""


@pytest.fixture(scope="module")
def roofit(tmp_path_factory, draw):
    folder, random = tmp_path_factory.mktemp("roofit"), np.random.default_rng(5)
    template = np.histogram(0.56 - random.gamma(4, 0.015, 20000), 100, (0, 1))
    with uproot.recreate(folder / "template.root") as file:
        file["template"] = template
    samples = {}
    for name in "plain", "weighted", "smeared":
        events = draw(random, [250, 60], [400, 600], mean=0.51)
        weights = [random.uniform(0.2, 1, len(it)) * (1 + 2 * it) for it in events]
        samples[name] = events, weights if name == "weighted" else [np.ones(len(it)) for it in events]
        rows = [(i, *it) for i in (0, 1) for it in zip(events[i], samples[name][1][i], strict=True)]
        np.save(folder / name, rows)
    answer, _ = run_root(f"SHAPES = {list(SHAPES)}\nEDGES = {EDGES.tolist()}\n{SCRIPT}", folder)
    return answer, samples, folder


@pytest.mark.parametrize("text", SHAPES)
def test_shapes(roofit, text):
    shape, *arguments = SHAPES[text]
    ours, theirs = shape(EDGES, *np.array(arguments, float)[:, None]), np.array(roofit[0]["shapes"][text])
    assert ours / ours.sum() == pytest.approx(theirs / theirs.sum(), abs=3e-6)


@pytest.mark.parametrize("name", ["plain", "weighted", "smeared"])
def test_yields_and_errors(roofit, bench, name):
    answer, samples, folder = roofit
    template = {"shape": "template", "histogram": f"{folder}/template.root:template"}
    keys = {
        "plain": {"signal": {"shape": "voigtian", "mean": "mean", "width": 0.02, "sigma": "sigma"}},
        "weighted": {},
        "smeared": {
            "signal": template | {"shift": "shift", "smear": "smear"},
            "parameters": {"shift": 0, "smear": 0, "slope": 0},
        },
    }[name]
    fitted, theirs = bench.fit(*samples[name], **keys), answer[name]
    ours = {f"s{i}": (fitted.events[i], fitted.events_error[i]) for i in (0, 1)}
    ours |= {key: (it.values[0], it.errors[0]) for key, it in fitted.parameters.items()}
    if name == "smeared":
        # RooFit's convolution is displaced by 1.5 bins of its grid; the gap closes as the grid gets finer.
        ours["shift"] = ours["shift"][0] + 1.5 / 4000, ours["shift"][1]
    for key, (value, error) in ours.items():
        assert (abs(value) if key == "smear" else value) == pytest.approx(theirs[key][0], abs=0.03 * error), (
            key
        )
        assert error == pytest.approx(theirs[key][1], rel=0.015), key
    correlation = fitted.shifts[0] @ fitted.shifts[1] / fitted.events_error.prod()
    assert correlation == pytest.approx(theirs["correlation"], abs=0.02)
    assert not bench.warnings
