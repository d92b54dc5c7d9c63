"""Cuts give the counts of TTree::GetEntries in real ROOT."""

import contextlib
import json
import random
from pathlib import Path

import boost_histogram as bh
import numpy as np
import pytest
from support import needs_root, run_root

from scanfit.errors import InputError
from scanfit.parallel import Serial, no_progress
from scanfit.readers.ntuples import count_ntuples

pytestmark = needs_root

SEED = 1
RANDOM_CUTS = 240
ENTRIES = 400

CHOSEN = """
    -x^2<-1 ; 2^-n*2<0.3 ; x/-y*2>1 ; x--y>1 ; !k+1==2 ; !k^2 ; n*-3%2==-1 ; x>0?n>1:y>0?1:0 ; m==3.097
    x+y+m==x+(y+m) ; x+y-m==(x+y)-m ; x*y*m==(x*y)*m ; x*y/m==(x*y)/m ; x/y*m==x/(y/m) ; u-2<0 ; n/2==1
    flag>>1&1 ; flag&1<<1 ; flag*3>>1==4 ; flag<<1>3 ; (k|1)>1e19 ; (k>>1)>1e18 ; (1<<65)==2 ; flag&0x4
    (bad|0)>1e18 ; bad%2==0 ; int(bad)<-1e18 ; bad!=bad ; bad ; !bad ; !(bad>0) ; log(bad)==0
    TMath::Max(bad,0)==0 ; max(bad,0)==0 ; fmax(0,bad)==0 ; TMath::Min(0,bad)==0 ; min(0,bad)==0
    TMath::Sqrt(x)<1 ; sqrt(x)<1 ; TMath::Log(x)<1 ; acos(x)==0 ; TMath::ACos(x)<9 ; exp(800*x)>1e305
    exp(800*x)==0 ; sign(k)==1 ; TMath::Sign(y,k)>0 ; TMath::Gaus(x,0,k)>0.5 ; TMath::Prob(x,k)>0.5
    TMath::BreitWigner(x,0,2)>0.2 ; TMath::Nint(n/2)==2 ; round(k/2)==-1 ; atan2(0,0*x)==0 ; x<pi/4
    x>0||p[1]>1 ; x>0||p>1 ; !(p[1]>1) ; k>=0&&k<@p.size()&&p[k]>0 ; a[u]>1 ; n>0&&a[n-1]>1
    fixed[u]>0 ; p[1+0]>1 ; p[at]>1 ; p>Sum$(p[u]) ; p[at[0]]>1 ; Sum$(p[at])>0
    @p.size()&&p[Length$(p)-1]>0 ; p[abs(x)]>0 ; a[9] ; @p->size()>2
    p+q>1 ; q+p>1 ; p+q+p>1 ; p>1&&q>0 ; p>1&&good ; p+fixed>1 ; Length$(a+p)==2 ; Sum$(p*good)>1
    Sum$(p[1])==0 ; Length$(x)==1 ; Length$==2&&p>0 ; Iteration$==1&&p>0 ; Sum$(Iteration$*p)>1
    Sum$(p>Sum$(p)/Length$(p))==1 ; p==Max$(p)&&good ; Max$(p+bad)>1 ; Min$(TMath::Sqrt(p))<0.8
    Alt$(p,0)>1 ; Alt$(p,5)>4.9&&q>0 ; Alt$(p[0],5)==5&&q>0 ; Alt$(p[1],Alt$(q[0],7))>1 ; Alt$(p[u],5)==5
    MaxIf$(p,p<1)>0.5 ; MaxIf$(p,q>0)>0.5 ; MinIf$(p,good)<0 ; MaxIf$(x,p>0)>0 ; MaxIf$(p,x>0)>0.5
    grid>2 ; grid+fixed>2 ; grid[][1]+fixed>2 ; grid[1]>1 ; grid[u%2][2]>0 ; mom+a>2 ; mom+grid>2
    mom[1]>1 ; mom[][3]>1 ; mom[u][1]>0 ; mom[][u]>1 ; Sum$(mom[][0])>0 ; Length$(mom)==8 ; p@.size()==2
    hits>1 ; hits[1]>1 ; hits[][1]>1 ; Length$(hits[1])>1&&hits[1][1]>1
    Sum$(hits)>1 ; Length$(hits)==3 ; @hits.size()==2
    tag=="mu" ; "A"==period ; period!="A"&&p>1 ; leaves.e>0 ; id==1 ; leaves.v[1]>0 ; v>1 ; vertex.fX>0
    tracks.fX>0&&tracks.fY>0 ; tracks[1].fX>0 ; @tracks.size()==2 ; t.x>0 ; TMath::Gamma(k/2)>1
    radius<1 ; twice>2 ; x>0||first>1 ; Sum$(twice)>2 ; Entry$%3==0 ; Entry$>Entries$/3
"""
CHOSEN_CUTS = [cut.strip() for line in CHOSEN.strip().splitlines() for cut in line.split(" ; ")]
CHAIN_CUTS = ["Entry$<500&&x>0", "LocalEntry$<100&&x>0", "Entry$>Entries$*0.9", "LocalEntry$>LocalEntries$/2"]
HISTOGRAMS = [
    ("x", "y>0", "m"),
    ("Sum$(p)/2", "run<130", "1"),
    ("p[1]*k", "Length$(p)>1", "y"),
    ("n-2", "ok", "2"),
]

SCALARS = ["x", "y", "m", "bad", "n", "k", "flag", "u", "ok", "leaves.e", "Entry$", "@p.size()", "radius"]
ARRAYS = [
    "p",
    "p",
    "q",
    "a",
    "good",
    "fixed",
    "grid",
    "mom[][1]",
    "mom[0]",
    "Iteration$",
    "Length$",
    "p[at]",
    "twice",
]
ELEMENTS = [
    "p[0]",
    "p[1]",
    "q[1]",
    "a[2]",
    "fixed[2]",
    "grid[1][0]",
    "mom[1][2]",
    "p[u]",
    "a[u]",
    "fixed[u]",
    "p[at[0]]",
    "first",
]
FUNCTIONS = "sqrt abs log log10 exp sin acos asin atan sq int sign floor TMath::Sqrt TMath::Abs TMath::Log"
PAIR_FUNCTIONS = ["min", "max", "atan2", "fmod", "TMath::Max", "TMath::Min", "TMath::Sign"]


def random_number(rng, depth):
    """Mostly without parentheses, so that precedence is put to the test."""
    if depth == 0:
        return rng.choice(
            rng.choice([SCALARS, SCALARS, ARRAYS, ELEMENTS, ["0", "1", "2", "3", "0.5", "1e-1"]])
        )
    a, b = random_number(rng, depth - 1), random_number(rng, rng.randrange(depth))
    test = random_cut(rng, rng.randrange(depth))
    return rng.choice(
        [
            *(f"{a}{symbol}{b}" for symbol in "++--**//"),
            f"({a})",
            f"(-{a})",
            f"({a})^2",
            f"(({a})%3)",
            f"({rng.choice(['flag', 'k', 'n'])}{rng.choice(['&', '|', '<<', '>>'])}{rng.choice('123u')})",
            f"({test})",
            f"({test}?{a}:{b})",
            f"{rng.choice(FUNCTIONS.split())}({a})",
            f"{rng.choice(FUNCTIONS.split())}({a})",
            f"{rng.choice(PAIR_FUNCTIONS)}({a},{b})",
            f"{rng.choice(['Sum$', 'Min$', 'Max$', 'Length$'])}({a})",
            f"{rng.choice(['MinIf$', 'MaxIf$'])}({a},{test})",
            f"Alt$({a},{rng.choice(SCALARS)})",
        ]
    )


def random_cut(rng, depth):
    if depth == 0 or rng.random() < 0.5:
        symbol = rng.choice(["<", ">", "<", ">", "<=", ">=", "==", "!="])
        return f"{random_number(rng, depth)}{symbol}{random_number(rng, depth // 2)}"
    a, b = random_cut(rng, depth - 1), random_cut(rng, depth - 1)
    return rng.choice([f"{a}&&{b}", f"{a}||{b}", f"({a})&&({b})", f"!({a})", f"{a}&{b}", f"{a}|{b}"])


RANDOM = [random_cut(random.Random(f"{SEED} {i}"), 1 + i % 3) for i in range(RANDOM_CUTS)]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """The folder with two simulated files, and ROOT's count of every cut."""
    folder = tmp_path_factory.mktemp("root")
    (folder / "cuts.json").write_text(json.dumps([CHOSEN_CUTS + RANDOM, CHAIN_CUTS]))
    macro = Path(__file__).with_name("make_events.C")
    code = f"""
        ROOT.gInterpreter.Declare(open({str(macro)!r}).read())
        ROOT.make_events("a.root", {ENTRIES}, 1)
        ROOT.make_events("b.root", 250, 2)
        ROOT.gErrorIgnoreLevel = ROOT.kFatal
        cuts, chain_cuts = json.load(open("cuts.json"))
        file = ROOT.TFile("a.root")
        tree = file.Get("t")
        answer = {{cut: tree.GetEntries(cut) for cut in cuts if ROOT.TTreeFormula("f", cut, tree).GetNdim()}}
        chain = ROOT.TChain("t")
        chain.Add("a.root")
        chain.Add("b.root")
        chain.GetEntries()
        answer |= {{cut: chain.GetEntries(cut) for cut in chain_cuts}}
        for variable, cut, weight in {HISTOGRAMS}:
            histogram = ROOT.TH1D("h", "", 7, -1, 2)
            histogram.Sumw2()
            chain.Draw(variable + ">>h", f"({{cut}})*({{weight}})", "goff")
            sums = [[histogram.GetBinContent(i), histogram.GetSumw2()[i]] for i in range(9)]
            answer["histogram of " + variable] = sums
            histogram.SetDirectory(ROOT.nullptr)
    """
    return folder, run_root(code, folder)[0]


def differences(count, root, cuts, paths):
    folder, expected = root
    requests = [count.request([folder / path for path in paths], cut, key=cut) for cut in cuts]
    found = count_ntuples(requests, Serial(), count.warnings.append, no_progress)
    pairs = {cut: (counts.passed[0], expected[cut]) for cut, counts in zip(cuts, found, strict=True)}
    return {cut: pair for cut, pair in pairs.items() if pair[0] != pair[1]}


def test_chosen_cuts(count, root):
    assert differences(count, root, CHOSEN_CUTS, ["a.root"]) == {}


def test_entries_are_numbered_through_a_chain(count, root):
    assert differences(count, root, CHAIN_CUTS, ["a.root", "b.root"]) == {}


@pytest.mark.parametrize(("variable", "cut", "weight"), HISTOGRAMS)
def test_histograms(count, root, variable, cut, weight):
    folder, expected = root
    paths = [folder / "a.root", folder / "b.root"]
    found = count(paths, cut, weight, variable=variable, axis=bh.axis.Regular(7, -1, 2)).histogram
    sums = np.stack([found.weights[0], found.squared_weights[0]], axis=1)
    assert sums == pytest.approx(np.array(expected[f"histogram of {variable}"]), rel=1e-12)


def test_random_cuts_agree_or_are_refused(count, root):
    folder, expected = root
    compared = {}
    for cut in RANDOM:
        with contextlib.suppress(InputError):
            compared[cut] = count(folder / "a.root", cut).passed[0]
    assert sum(0 < passed < ENTRIES for passed in compared.values()) > 0.6 * RANDOM_CUTS
    assert compared == {cut: expected[cut] for cut in compared}


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("p > p[u]", r"write Sum\$\(p"),
        ("mom[0] > grid", "misaligns"),
        ("hits + p > 1", "their lengths differ"),
        ("twice > q", "their lengths differ"),
        ("hits[1][1] > 1", "past the end of an inner vector"),
        ("hits[u] > 1", "plain numbers"),
        ("fixed[3] > 1", "has 3 elements"),
        ("fixed[at] > 1", "depends on an array"),
        ("leaves > 1", "such as 'leaves.e'"),
        ("tracks > 1", "is a collection"),
        ("tag > 1", "holds text"),
        ("twice[0] > 1", "takes no index"),
    ],
)
def test_what_root_gets_wrong_is_refused(count, root, cut, message):
    with pytest.raises(InputError, match=message):
        count(root[0] / "a.root", cut)
