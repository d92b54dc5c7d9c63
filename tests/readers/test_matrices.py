"""Matrices in text and .npy files."""

import numpy as np
import pytest

from scanfit.errors import InputError

MATRIX = [[4, 1.5, -0.5], [1.5, 9, 2], [-0.5, 2, 16]]
CLEAN = "4,1.5,-0.5\n1.5,9,2\n-0.5,2,16\n"


def labelled(corner, labels):
    rows = (f"{label},{row}" for label, row in zip(labels, CLEAN.split(), strict=True))
    return "\n".join([",".join([corner, *labels]), *rows])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "  ").replace("16", "1.6D+01").replace("-", "−"),
        CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"),
        "Covariance of the luminosity in 2012\n# in pb\n" + CLEAN.replace(",", " "),
        "a,b,c\n" + CLEAN,
        labelled("", "abc"),
        labelled("", "012"),
        labelled("W", ["3.1", "3.2", "3.3"]),
    ],
)
def test_forms_of_one_matrix(inputs, saved, text):
    assert inputs.matrix(saved(text)).tolist() == MATRIX


def test_small_matrices_of_whole_numbers(inputs, saved):
    assert inputs.matrix(saved("4,1\n1,9\n", "two.csv")).tolist() == [[4, 1], [1, 9]]
    assert inputs.matrix(saved("4\n", "one.csv")).tolist() == [[4]]


@pytest.mark.parametrize("corner", ["", "NaN", "#DIV/0!", "about 4", "4 ± 1"])
def test_a_bad_corner_does_not_turn_a_row_and_a_column_into_labels(inputs, saved, corner):
    with pytest.raises(InputError, match=r"points.csv: row 1 \(line 1\), column 1: "):
        inputs.matrix(saved(corner + CLEAN[1:]))


def test_a_triangle_is_refused(inputs, saved):
    with pytest.raises(InputError, match="line 1 has 1 cell, but the other rows have 3"):
        inputs.matrix(saved("4\n1 9\n0 2 16\n"))


@pytest.mark.parametrize("dtype", ["<f8", ">f4"])
def test_numpy_files(inputs, tmp_path, dtype):
    np.save(tmp_path / "v.npy", np.asfortranarray([[1, 2, 3], [4, 5, 6.5]], dtype))
    assert inputs.matrix("v.npy").tolist() == [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[{}]], object), "plain numbers"),
        (np.eye(2) * 1j, "complex128"),
        (np.ones(3), r"shape \(3,\)"),
        (np.array([[1, np.nan]]), "row 1, column 2 is NaN"),
    ],
)
def test_numpy_files_that_are_no_matrix(inputs, tmp_path, array, message):
    np.save(tmp_path / "v.npy", array)
    with pytest.raises(InputError, match=f"^v.npy: .*{message}"):
        inputs.matrix("v.npy")


def test_a_truncated_numpy_file(inputs, tmp_path, saved):
    np.save(tmp_path / "v.npy", np.eye(5))
    with pytest.raises(InputError, match=r"not a \.npy file"):
        inputs.matrix(saved((tmp_path / "v.npy").read_bytes()[:-8], "cut.npy"))
