"""C++ that makes ROOT write every type in every shape, and the values that each variable then has.

A shape has one letter for each dimension: a digit for a fixed size, `n` for a length that varies, and `s`
for a set. A type is a C++ type, or "text", or "letters" for the short text in an array of char.
"""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

ENTRIES = 45
ENTRIES_IN_A_BASKET = 13
LATE_ENTRY = 17

# The letter in a leaf list: the C++ type, and NumPy's.
NUMBERS = {
    "B": ("Char_t", "i1"),
    "b": ("UChar_t", "u1"),
    "S": ("Short_t", "i2"),
    "s": ("UShort_t", "u2"),
    "I": ("Int_t", "i4"),
    "i": ("UInt_t", "u4"),
    "L": ("Long64_t", "i8"),
    "l": ("ULong64_t", "u8"),
    "G": ("Long_t", "i8"),
    "g": ("ULong_t", "u8"),
    "F": ("Float_t", "f4"),
    "D": ("Double_t", "f8"),
    "O": ("Bool_t", "?"),
}
DTYPES = dict(NUMBERS.values())
# Each of these holds the whole numbers from -3 to 3 exactly.
PACKINGS = {"plain": "", "range": "[-4,4,16]", "bits": "[0,0,8]"}
PACKED = {"f": "Float16_t", "d": "Double32_t"}
ARRAYS = {"scalar": ("", ""), "fixed": ("[3]", "3"), "grid": ("[2][3]", "23")}
COUNTED_ARRAYS = {"counted": ("[n]", "n"), "rows": ("[n][3]", "n3")}


class Sample(NamedTuple):
    shape: str
    type: str
    first_entry: int = 0  # before it, a field is 0 or empty


class Member(NamedTuple):
    name: str
    declaration: str
    samples: dict[str, Sample]  # by what follows the member's name
    fill: str = "fill({name}, seed);"


def expected(sample, seed):
    """The value of a variable in the entry `seed`, as nested lists."""
    if seed < sample.first_entry:
        return {"n": [], "3": [0, 0, 0]}.get(sample.shape, "" if sample.type == "text" else 0)
    if sample.shape:
        size, inner = sample.shape[0], Sample(sample.shape[1:], sample.type)
        length = int(size) if size.isdigit() else seed % 4
        values = [expected(inner, 3 * seed + index + 1) for index in range(length)]
        return sorted(set(values)) if size == "s" else values
    if sample.type == "text" and seed % 11 == 10:
        return "x" * 300
    if sample.type in ("text", "letters"):
        return ["ee", "", "mumu", "", "e"][seed % 5]
    if sample.type == "length":
        return seed % 4
    if sample.type == "optional":
        return seed % 7 - 3 if seed % 3 else None
    return np.array(seed % 7 - 3).astype(DTYPES.get(sample.type, "f8")).item()


def as_lists(stored):
    """Values that scanfit has read, in the same form."""
    values = stored.content.tolist()
    for size in reversed(stored.dimensions):
        offsets = range(0, len(values) + 1, size) if isinstance(size, int) else size
        values = [values[start:stop] for start, stop in pairwise(offsets)]
    return values


def member(name, cpp_type, shape="", value_type=None, suffix="", comment=""):
    declaration = f"{cpp_type} {name}{suffix}; //{comment}"
    return Member(name, declaration, {"": Sample(shape, value_type or cpp_type)})


def counted(name, cpp_type, comment=""):
    declaration = f"{cpp_type} *{name} = new {cpp_type}[4]; //[count]{comment}"
    return Member(name, declaration, {"": Sample("n", cpp_type)}, "fill_first({name}, count, seed);")


def inside(members, shape=""):
    """The samples of a class's members, for one object or for a collection of them."""
    return {
        f".{part.name}{rest}": Sample(shape + sample.shape, sample.type)
        for part in members
        for rest, sample in part.samples.items()
    }


def array_members(cpp_type, label, comment=""):
    return [
        member(f"{kind}_{label}", cpp_type, shape, suffix=suffix, comment=comment)
        for kind, (suffix, shape) in ARRAYS.items()
    ]


COUNTER = Member("count", "Int_t count = 0;", {"": Sample("", "length")}, "count = length_of(seed);")
BASE = [member("run", "Int_t"), member("weights", "Float_t", "3", suffix="[3]")]
FLAT = [member(f"scalar_{name}", name) for name in DTYPES]
TRACK = [
    *(part for name in DTYPES for part in array_members(name, name)),
    member("hits", "std::vector<double>", "n", "Double_t"),
    member("label", "std::string", "", "text"),
    Member("flat", "Flat flat;", inside(FLAT)),
]
RANGED = [
    part
    for name in PACKED.values()
    for packing, comment in PACKINGS.items()
    for part in array_members(name, f"{packing}_{name}", comment)
]
PACKED_MEMBERS = [
    COUNTER,
    *RANGED,
    *(
        counted(f"counted_{packing}_{name}", name, comment)
        for name in PACKED.values()
        for packing, comment in PACKINGS.items()
    ),
]
TITLE = member("title", "TString", "", "text")
EVENT = [
    COUNTER,
    TITLE,
    *TRACK,
    *(counted(f"counted_{name}", name) for name in DTYPES),
    *(member(f"vector_{name}", f"std::vector<{name}>", "n", name) for name in DTYPES),
    member("nested", "std::vector<std::vector<double>>", "nn", "Double_t"),
    member("labels", "std::vector<std::string>", "n", "text"),
    member("ids", "std::set<int>", "s", "Int_t"),
    member("triple", "std::array<double, 3>", "3", "Double_t"),
    member("tag", "char", "", "letters", suffix="[8]"),
    member("kind", "Kind", "", "Int_t"),
    Member(
        "note", "char *note = new char[8];", {"": Sample("", "letters")}, "fill(*(char(*)[8])note, seed);"
    ),
    Member("date", "TDatime date;", {}, ""),
    member("rvec", "ROOT::RVec<float>", "n", "Float_t"),
    member("chain", "std::list<int>", "n", "Int_t"),
    member("array", "TArrayD", "n", "Double_t"),
    member("titles", "std::vector<TString>", "n", "text"),
    Member("other", "TObject *other = nullptr;", {}, "other = seed % 2 ? new TObject : nullptr;"),
]
NEST = [
    Member("flats", "std::vector<Flat> flats;", inside(FLAT, "n")),
    Member("track", "Track track;", inside(BASE + TRACK)),
]
HOLDER = [
    Member("flats", "std::vector<Flat> flats;", inside(FLAT, "n")),
    Member("event", "Event event;", inside(BASE + EVENT)),
    Member("packed", "Packed packed;", inside(PACKED_MEMBERS)),
]
# The name of each class: its base, its own members and those that it inherits.
CLASSES = {
    "Base": ("", BASE, []),
    "Flat": ("", FLAT, []),
    "Track": ("Base", TRACK, BASE),
    "Event": ("Base", EVENT, BASE),
    "Packed": ("", PACKED_MEMBERS, []),
    "Ranged": ("", RANGED, []),
    "Holder": ("", HOLDER, []),
    "Nest": ("", NEST, []),
    "Wrapper": (
        "",
        [Member("inner", "Ranged inner;", inside(RANGED)), Member("base", "Base base;", inside(BASE))],
        [],
    ),
    "Hit": ("TObject", [*array_members("Float_t", "Float_t"), *RANGED[:6], TITLE], []),
}
VECTORS_OF = ("Flat", "Track", "Ranged", "Wrapper")


def class_samples(name, shape=""):
    _, own, inherited = CLASSES[name]
    return inside(inherited + own, shape)


def class_code():
    lines = [Path(__file__).with_name("fill_layouts.h").read_text(), "enum Kind { low = -3, high = 3 };"]
    for name, (base, own, inherited) in CLASSES.items():
        lines += [f"struct {name} {base and ': ' + base} {{", *(part.declaration for part in own)]
        fills = " ".join(part.fill.format(name=part.name) for part in inherited + own)
        lines += [
            f"void fill_from(int seed) {{ {fills} }}",
            "ClassDefInlineOverride(Hit, 1)" * (name == "Hit"),
            "};",
        ]
    return "\n".join(lines) + "\n"


class Program:
    """The C++ that books and fills one tree, and the samples in it by their names in a cut."""

    def __init__(self):
        self.booking, self.filling, self.samples = [], [], {}

    def add(self, name, booking, filling, samples):
        self.booking.append(booking)
        self.filling.append(filling)
        self.samples |= {name + rest: sample for rest, sample in samples.items()}

    def code(self, start, write, flush):
        return "\n".join(
            [
                start,
                *self.booking,
                f"for (int seed = 0; seed < {ENTRIES}; ++seed) {{",
                *self.filling,
                f"{write}; if ((seed + 1) % {ENTRIES_IN_A_BASKET} == 0) {flush}; }}",
            ]
        )


def leaf_types():
    """A label, the C++ type, and the type as a leaf list writes it."""
    yield from ((name, name, letter) for letter, (name, _) in NUMBERS.items())
    for letter, name in PACKED.items():
        yield from ((f"{packing}_{name}", name, letter + text) for packing, text in PACKINGS.items())


def add_leaves(tree):
    tree.add("n", 'int n = 0; t.Branch("n", &n, "n/I");', "n = length_of(seed);", {"": Sample("", "length")})
    for label, cpp_type, code in leaf_types():
        for kind, (suffix, shape) in (ARRAYS | COUNTED_ARRAYS).items():
            name, room = f"{kind}_{label}", suffix.replace("n", "4")
            booking = (
                f'{cpp_type} {name}{room}; t.Branch("{name}", (void *)&{name}, "{name}{suffix}/{code}");'
            )
            tree.add(name, booking, f"fill({name}, seed);", {"": Sample(shape, cpp_type)})
    for name, leaf, kind in [
        ("text", "/C", "text"),
        ("sized", "[400]/C", "text"),
        ("chars", "[8]/B", "letters"),
    ]:
        booking = f'char {name}[400]; t.Branch("{name}", (void *){name}, "{name}{leaf}");'
        filling = f"strcpy({name}, {'any' if kind == 'text' else 'short'}_text(seed).c_str());"
        tree.add(name, booking, filling, {"": Sample("", kind)})
    tree.booking.append('int letters = 0; t.Branch("letters", &letters);')
    booking = 'char word[8]; t.Branch("word", word, "word[letters]/B");'
    filling = "fill(word, seed); letters = strlen(word) + 1;"
    tree.add("word", booking, filling, {"": Sample("", "letters")})


def add_leaf_list(tree, name, leaves):
    """Each of `leaves` is its name, its C++ type, its dimensions, its type in the list and its sample."""
    fields, fills = [], []
    for leaf, cpp_type, suffix, code, sample in leaves:
        room = "[8]" if code == "C" else suffix.replace("n", "4").replace("m", "4")
        fields.append(f"{cpp_type} {name}_{leaf}{room};")
        found = f'(TLeaf *){name}->GetListOfLeaves()->FindObject("{leaf}")'
        fields.append(f"({found})->SetAddress(&{name}_{leaf});")
        fills.append(f"{name}_{leaf} = n;" if sample.type == "length" else f"fill({name}_{leaf}, seed);")
    listed = ":".join(f"{leaf}{suffix}/{code}" for leaf, _, suffix, code, _ in leaves)
    booking = f'auto {name} = t.Branch("{name}", (void *)room, "{listed}"); {" ".join(fields)}'
    tree.add(name, booking, " ".join(fills), {f".{leaf[0]}": leaf[-1] for leaf in leaves})


def add_leaf_lists(tree):
    def leaves(arrays, types, counter="n"):
        return [
            (f"{kind}_{label}_", cpp_type, suffix.replace("n", counter), code, Sample(shape, cpp_type))
            for kind, (suffix, shape) in arrays.items()
            for label, cpp_type, code in types
        ]

    tree.booking.append("static char room[100000];")
    types = list(leaf_types())
    text = ("tag", "char", "", "C", Sample("", "letters"))
    chars = ("tag", "char", "[8]", "B", Sample("", "letters"))
    counter = ("m", "Int_t", "", "I", Sample("", "length"))
    add_leaf_list(tree, "fixed_list", [*leaves(ARRAYS, types), chars])
    add_leaf_list(tree, "equal_list", leaves({"fixed": ARRAYS["fixed"]}, types[:3]))
    add_leaf_list(tree, "own_counter", [counter, *leaves(COUNTED_ARRAYS | ARRAYS, types, "m")])
    add_leaf_list(tree, "other_counter", leaves(COUNTED_ARRAYS, types))
    add_leaf_list(tree, "text_last", [*leaves(ARRAYS, types[:2]), text])
    add_leaf_list(tree, "text_first", [text, *leaves(ARRAYS, types[:2])])


def containers():
    """A name, a C++ type and a sample for each container that is a branch or a field by itself."""
    for name in DTYPES:
        yield f"vector_{name}", f"std::vector<{name}>", Sample("n", name)
    for name in ("Int_t", "Float_t", "Double_t", "Bool_t"):
        yield f"rvec_{name}", f"ROOT::RVec<{name}>", Sample("n", name)
    for name in ("Int_t", "Float_t", "Double_t"):
        yield f"nested_{name}", f"std::vector<std::vector<{name}>>", Sample("nn", name)
    yield "ids", "std::set<int>", Sample("s", "Int_t")
    yield "rvecs", "ROOT::RVec<ROOT::RVec<float>>", Sample("nn", "Float_t")
    yield "id_sets", "std::vector<std::set<int>>", Sample("ns", "Int_t")
    yield "flags", "std::bitset<5>", Sample("5", "Bool_t")
    yield "label", "std::string", Sample("", "text")
    yield "labels", "std::vector<std::string>", Sample("n", "text")
    yield "triple", "std::array<double, 3>", Sample("3", "Double_t")


def add_object(tree, name, cpp_type, samples, split="", filling=None):
    variable = name.rstrip(".")
    booking = f'{cpp_type} {variable}; t.Branch("{name}", &{variable}{split and ", 32000, " + split});'
    tree.add(variable, booking, filling or f"fill({variable}, seed);", samples)


def add_containers(tree):
    for name, cpp_type, sample in containers():
        add_object(tree, name, cpp_type, {"": sample})
    add_object(tree, "title", "TString", {"": Sample("", "text")})
    add_object(tree, "loose", "TArrayD", {"": Sample("n", "Double_t")})
    add_object(tree, "chain", "std::list<int>", {"": Sample("n", "Int_t")})
    add_object(tree, "titles", "std::vector<TString>", {"": Sample("n", "text")})


def add_objects(tree, prefix, split, names, dot=""):
    """Objects of these classes. A name that ends in "s" is a vector of them."""
    for name in names.split():
        single = name.removesuffix("s")
        cpp_type, shape = (name, "") if name == single else (f"std::vector<{single}>", "n")
        add_object(tree, f"{prefix}_{name}{dot}", cpp_type, class_samples(single, shape), split)


def add_other_collections(tree, prefix, split):
    add_object(tree, f"{prefix}_map", "std::map<int, int>", {".second": Sample("n", "Int_t")}, split)
    name = f"{prefix}_clones"
    booking = f'TClonesArray {name}("Hit"); t.Branch("{name}", &{name}, 32000, {split});'
    each = f"fill(*(Hit *){name}.ConstructedAt(i), seed_of(seed, i));"
    filling = f"{name}.Clear(); for (int i = 0; i < length_of(seed); ++i) {each}"
    tree.add(name, booking, filling, class_samples("Hit", "n"))


def add_root_classes(tree, prefix, split):
    """The classes that ROOT brings, of which some write themselves in their own way."""
    one, many = Sample("", "Double_t"), Sample("n", "Double_t")
    for label, cpp_type, x in [
        ("p4", "TLorentzVector", ".fP.fX"),
        ("p3", "TVector3", ".fX"),
        ("xyzt", "ROOT::Math::XYZTVector", ".fCoordinates.fX"),
    ]:
        name = f"{prefix}_{label}"
        setter = "SetPx" if label == "xyzt" else "SetX"
        add_object(tree, name, cpp_type, {x: one}, split, f"{name}.{setter}(seed % 7 - 3);")
        if label != "p3":
            each = f"{name}s.emplace_back().{setter}(seed_of(seed, i) % 7 - 3);"
            filling = f"{name}s.clear(); for (int i = 0; i < length_of(seed); ++i) {each}"
            add_object(tree, f"{name}s", f"std::vector<{cpp_type}>", {x: many}, split, filling)
    name = f"{prefix}_numbers"
    filling = f"{name}.ResizeTo(length_of(seed)); fill_first({name}, length_of(seed), seed);"
    add_object(tree, name, "TVectorD", {".fElements": many}, split, filling)


def tree_program():
    tree = Program()
    add_leaves(tree)
    add_leaf_lists(tree)
    add_containers(tree)
    add_objects(tree, "dotted", "99", "Track Flats", ".")
    add_objects(tree, "once", "1", "Track Tracks Holder Wrappers")
    for prefix, split in [("split", "99"), ("whole", "0")]:
        add_objects(tree, prefix, split, "Flat Event Packed Nest Flats Tracks Rangeds")
        add_other_collections(tree, prefix, split)
        add_root_classes(tree, prefix, split)
    add_objects(tree, "whole", "0", "Hit")
    booking = 'auto old = new TLorentzVector; t.BranchOld("old", "TLorentzVector", &old, 32000, 0);'
    tree.add("old", booking, "old->SetX(seed % 7 - 3);", {".fP.fX": Sample("", "Double_t")})
    return tree


def add_field(ntuple, name, cpp_type, samples, setting=""):
    field = f'auto field = ROOT::RFieldBase::Create("{name}", "{cpp_type}").Unwrap();'
    setting = setting and f"((ROOT::RField<{cpp_type}> *)field.get())->{setting};"
    booking = f"{{ {field} {setting} model->AddField(std::move(field)); }}"
    ntuple.add(name, booking, f'fill(*({cpp_type} *)address("{name}"), seed);', samples)


def add_late_field(ntuple, name, cpp_type, sample):
    adding = f'updater->BeginUpdate(); updater->MakeField<{cpp_type}>("{name}"); updater->CommitUpdate();'
    filling = f"""if (seed == {LATE_ENTRY}) {{ auto updater = writer->CreateModelUpdater(); {adding} }}
        if (seed >= {LATE_ENTRY}) fill(*({cpp_type} *)address("{name}"), seed);"""
    ntuple.add(name, "", filling, {"": sample})


def rntuple_program():
    ntuple = Program()
    for name in DTYPES:
        add_field(ntuple, f"scalar_{name}", name, {"": Sample("", name)})
    for name, cpp_type, sample in containers():
        add_field(ntuple, name, cpp_type, {"": sample})
    add_field(ntuple, "grid", "std::array<std::array<float,3>,2>", {"": Sample("23", "Float_t")})
    add_field(ntuple, "rows", "std::vector<std::array<float,3>>", {"": Sample("n3", "Float_t")})
    add_field(ntuple, "maybe", "std::optional<double>", {"": Sample("", "optional")})
    add_field(ntuple, "narrow", "Double32_t", {"": Sample("", "Double_t")})
    for name, setting in [
        ("half", "SetHalfPrecision()"),
        ("truncated", "SetTruncated(14)"),
        ("quantized", "SetQuantized(3, {-3, 4})"),
    ]:
        for cpp_type in ("float", "double"):
            add_field(ntuple, f"{name}_{cpp_type}", cpp_type, {"": Sample("", "Double_t")}, setting)
    for name in ("Flat", "Nest"):
        add_field(ntuple, f"one_{name}", name, class_samples(name))
    add_field(ntuple, "tracks", "std::vector<Track>", class_samples("Track", "n"))
    encodings = (
        "SetColumnRepresentatives({{ROOT::ENTupleColumnType::kReal32}, {ROOT::ENTupleColumnType::kReal16}})"
    )
    add_field(ntuple, "recoded", "float", {"": Sample("", "Float_t")}, encodings)
    elements = "((ROOT::RFieldBase *)field.get())->GetMutableSubfields()[0]"
    ntuple.add(
        "recodeds",
        '{ auto field = ROOT::RFieldBase::Create("recodeds", "std::vector<float>").Unwrap();'
        f"{elements}->{encodings}; model->AddField(std::move(field)); }}",
        'fill(*(std::vector<float> *)address("recodeds"), seed);',
        {"": Sample("n", "Float_t")},
    )
    ntuple.booking += [
        'auto count = std::make_unique<ROOT::RField<ROOT::RNTupleCardinality<std::uint32_t>>>("n");',
        'model->AddProjectedField(std::move(count), [](const std::string &) { return "tracks"; });',
        'auto copy = ROOT::RFieldBase::Create("projected", "ROOT::RVec<float>").Unwrap();',
        "model->AddProjectedField(std::move(copy), [](const std::string &name) {",
        '  return name == "projected" ? "vector_Float_t" : "vector_Float_t._0"; });',
        'auto writer = ROOT::RNTupleWriter::Recreate(std::move(model), "t", "rntuple.root");',
        "auto address = [&](const char *name) {",
        "  return writer->GetModel().GetDefaultEntry().GetPtr<void>(name).get(); };",
    ]
    recode = "ROOT::Internal::RFieldRepresentationModifier::SetPrimaryColumnRepresentation"
    for name in ("recoded", "recodeds._0"):
        field = f'const_cast<ROOT::RFieldBase &>(writer->GetModel().GetConstField("{name}"))'
        ntuple.filling.append(f"if (seed == {2 * ENTRIES_IN_A_BASKET}) {recode}({field}, 1);")
    add_late_field(ntuple, "late", "float", Sample("", "Float_t", LATE_ENTRY))
    add_late_field(ntuple, "late_vector", "std::vector<float>", Sample("n", "Float_t", LATE_ENTRY))
    add_late_field(ntuple, "late_array", "std::array<float, 3>", Sample("3", "Float_t", LATE_ENTRY))
    add_late_field(ntuple, "late_text", "std::string", Sample("", "text", LATE_ENTRY))
    ntuple.samples |= {"n": Sample("", "length"), "projected": Sample("n", "Float_t")}
    return ntuple


def is_worth_reading(name):
    """Each number type is read once in each kind of branch. In further forms of a split, a few will do."""
    is_further_form = name.startswith(("dotted_", "once_")) or re.search(r"_(Nest|Hit|clones)\.", name)
    is_other_type = any(word in name for word in ("Short_t", "Long", "UInt", "Char_t", "Bool_t", "Float_t"))
    return not (is_further_form and is_other_type)


def cut_on(name, sample):
    """A cut on one variable, if a cut can use it."""
    if sample.type in ("text", "letters"):
        return None if sample.shape else f'{name} == "ee"'
    return None if sample.type == "optional" else f"{name} > 1"


TREE, RNTUPLE = tree_program(), rntuple_program()
TREE.samples = {name: sample for name, sample in TREE.samples.items() if is_worth_reading(name)}
# ROOT crashes in a cut on some members of these classes. It takes a TArrayD for an object.
NOT_FOR_ROOT = re.compile(r"_(Event|Packed|Nest|Tracks)\.|^(dotted|once)_|^loose$")
ROOT_CUTS = {
    name: cut_on(name, sample)
    for name, sample in TREE.samples.items()
    if cut_on(name, sample) and not NOT_FOR_ROOT.search(name)
}


LIBRARIES = ("libTree", "libROOTNTuple", "libROOTVecOps", "libPhysics", "libMatrix", "libGenVector")


def writing_code():
    """C++ for write_layouts(), which writes tree.root and rntuple.root."""
    rvecs = "ROOT::VecOps::RVec<ROOT::VecOps::RVec<float> >"
    headers = ("ROOT/RNTupleModel.hxx", "ROOT/RNTupleWriter.hxx", "Math/Vector4D.h")
    return "\n".join(
        [
            *(f"#include <{header}>" for header in headers),
            class_code(),
            "void write_tree() {",
            TREE.code(
                'TFile file("tree.root", "RECREATE"); TTree t("t", "");', "t.Fill()", "t.FlushBaskets()"
            ),
            "file.Write(); } void write_rntuple() {",
            RNTUPLE.code(
                "auto model = ROOT::RNTupleModel::Create();", "writer->Fill()", "writer->CommitCluster()"
            ),
            "} void write_layouts() {",
            *(f'describe_class<{name}>("{name}");' for name in CLASSES if name != "Hit"),
            *(
                f'describe_container<vector<{name}>>("vector<{name}>");'
                for name in (*VECTORS_OF, "TLorentzVector")
            ),
            'describe_container<vector<vector<int>>>("vector<vector<int> >");',
            f'describe_container<{rvecs}>("{rvecs}");',
            'describe_container<vector<set<int>>>("vector<set<int> >");',
            'describe_container<bitset<5>, ROOT::Internal::TStdBitsetHelper<bitset<5>>>("bitset<5>");',
            "write_tree(); write_rntuple(); }",
        ]
    )
