"""What `inspect` offers can be read under the name that it gives."""

import tomllib

import numpy as np
import pytest

from scanfit.errors import InputError
from scanfit.readers.inspection import inspect_file


@pytest.fixture
def offers(made_by_root, monkeypatch):
    monkeypatch.chdir(made_by_root.folder)
    return {offer.name: offer for offer in inspect_file("objects.root")}


def test_every_offered_line_works(offers, stored):
    lines = [offer.usage for offer in offers.values() if offer.usage.startswith(("value", "covariance"))]
    assert len(lines) > 40
    for line in lines:
        keys = tomllib.loads(f"quantity = {{ {line} }}")["quantity"]
        if "covariance" in keys:
            assert stored.matrix(keys["covariance"]).ndim == 2
        else:
            assert stored.values(keys["value"], keys.get("bin")).values.ndim == 1


def test_details(offers):
    assert "1: 'all', 2: 'tracks', 4: 'fit'" in offers["cutflow"].detail
    assert "12 cycles" in offers["cycles"].detail
    assert (offers["points"].detail, offers["TMatrixFSym"].detail) == ("3 entries", "3 × 3")
    assert {"points/p.e", "fields/W", "scan/3.097/luminosity"} <= offers.keys()
    assert (offers["canvas"].kind, offers["canvas"].usage) == ("TCanvas", "")
    assert "buffer" in offers["buffered"].detail


def test_part_of_a_file(offers):
    assert [offer.name for offer in inspect_file("objects.root:scan")] == [
        "scan/3.097",
        "scan/3.097/luminosity",
    ]
    assert inspect_file("objects.root:graph") == [offers["graph"]]


def test_text_and_numpy_files(tmp_path, saved, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, energy, tag, count = inspect_file(saved("W [MeV],tag,N\n3.1,a,5 ± 1\n3.2,b,\n"))
    assert (table.detail, table.usage) == ("2 rows", 'table = "points.csv"')
    assert (energy.usage, energy.detail) == ('value = "`W [MeV]`"', "3.1, 3.2; in MeV")
    assert (tag.kind, count.kind) == ("text", "number ± error")
    assert "row 2: the cell is empty" in count.detail
    np.save("v.npy", np.eye(2))
    for name in ("v.npy", saved("4,1\n1,9", "v.csv")):
        assert [offer.usage for offer in inspect_file(name)] == [f'covariance = "{name}"']
    with pytest.raises(InputError, match="no such file"):
        inspect_file("gone.csv")
