"""Tables and cells as papers print them. All numbers are made up."""

import math
import random

import numpy as np
import pytest

from scanfit.errors import InputError
from scanfit.readers.text.cells import parse_alone


@pytest.mark.parametrize(
    "cell",
    [
        "16.5+3-1.5",
        "16.5-1.5+3",
        "16.5 +3 -1.5",
        "16.5 +3/-1.5",
        "16.5 (+3, \u22121.5)",
        "16.5(+3/-1.5)",
        "16,5+3-1,5",
        "16.5^{+3}_{-1.5}",
        "16.5_{-1.5}^{+3}",
        "$16.5^{+3}_{-1.5}$",
        "16.5$^{+3}_{-1.5}$",
        r"${16.5}\,^{+\,3\phantom{.0}}{}_{-\,1.5}$",
        "1.65e+1+3e+0-15e-1",
        r"$(1.65^{+0.3}_{-0.15})\times10^{1}$",
        "(165+30-15)e-1",
        "(165+30-15)×10⁻¹",
    ],
)
def test_spellings_of_a_two_sided_error(cell, table_of):
    assert parse_alone(cell) == (16.5, (1.5, 3))
    for separator in " ", ";", " & ":
        table = table_of(
            f"W{separator}s\n3{separator}{cell}\n4{separator}2±1\n",
            f"{len(separator)}{ord(separator[0])}.txt",
        )
        assert [side.tolist() for side in table.error_sides("s")] == [[1.5, 1], [3, 1]]


@pytest.mark.parametrize(
    "cell",
    [r"9^{+12}_{-3}\pm4", "9 ± 4 (stat) +12 -3 (syst.)", "9^{+12+4}_{-3-4}", r"9^{+12}_{-3}{}^{+4}_{-4}"],
)
def test_several_errors_add_side_by_side(cell):
    assert parse_alone(cell) == (9, (5, math.hypot(12, 4)))


@pytest.mark.parametrize(
    "cell",
    ["3.0-3.1", "2020-01-05", "1+2", "2^{3}", "(5)", "$12", "<3.2", "1 ± 0.2 × 10^3", "5(+1-2", "1±2±"],
)
def test_what_is_no_number(cell):
    with pytest.raises(InputError, match="is not a number"):
        parse_alone(cell)


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "cp1252"])
def test_a_plus_minus_sign_in_any_code_page(table_of, column, encoding):
    assert column(table_of("W,s\n3.1,10 ± 1\n3.2,20±2\n".encode(encoding)), "s", "errors") == [1, 2]


def test_a_dash_for_a_minus_and_a_limit_after_the_value(table_of, column):
    table = table_of("W & s \\\\\n3.1 & --1.5$\\pm$2 ($<3.1$) \\\\\n3.2 & $-$ 4$\\pm$3 \\\\\n")
    assert (column(table, "s"), column(table, "s", "errors")) == ([-1.5, -4], [2, 3])


def test_a_name_is_found_however_its_accent_is_written(table_of, column):
    assert column(table_of("e\u0301nergie,s\n3.1,10\n"), "\u00e9nergie") == [3.1]


def test_signed_numbers_stay_apart_under_their_own_names(table_of, column):
    table = table_of("W s up down\n3.1 16.5 +3 -1.5\n3.2 17 +2 -1\n")
    assert (column(table, "s"), column(table, "down")) == ([16.5, 17], [-1.5, -1])
    assert column(table_of("3,10 +4 -3\n3,20 +5 -2\n", "bare.txt"), "col1") == [3.1, 3.2]


PAPER = r"""\begin{table*}[htbp]
\caption{Simulated cross sections at 3 energies, R\&D % a remark
  with 68\% intervals.}\label{tab:1}
\centering
\begin{tabular*}{\textwidth}{@{\extracolsep{\fill}}l*{2}{c}p{2cm}r@{.}l}
\toprule
 & \multicolumn{2}{c}{Data} & & \multicolumn{2}{c}{} \\ \cmidrule(lr){2-3}
$\sqrt{s}$~(GeV) & $\mathcal{L}$ (pb$^{-1}$) & $\epsilon$ (\%)
  & $\sigma^{\rm B}$ (pb) & \multicolumn{2}{c}{$f$} \\
\midrule
4.10$^{a}$ & 1\,200.5 & \multirow{2}{*}{12.5} & $\phantom{0}2.0\pm0.3\pm0.4$ & 1&05 \\[2pt]
% 4.15 & 1 & 1 & 1 & 1&0 \\
\textbf{4.20} & $4.8\times10^{2}$ & &
   $-4.5^{+1.5}_{-0.5}$ & 0&98 \\ \hline 4.30 & 55 & $\cdots$ & 7.5(5) & 1&00
\\ \bottomrule
\end{tabular*}
\end{table*}
Text after the table, with 3 numbers & an ampersand.
"""


def test_a_table_from_a_paper(table_of, column):
    table = table_of(PAPER, "table.tex")
    assert column(table, "sqrt(s)") == [4.1, 4.2, 4.3]
    assert column(table, "L") == [1200.5, 480, 55]
    assert column(table, "f") == [1.05, 0.98, 1]
    assert (column(table, "sigma^B"), column(table, "sigma^B", "errors")) == ([2, -4.5, 7.5], [0.5, 1, 0.5])
    assert [table.unit(name) for name in ("sqrt(s)", "L", "epsilon", "sigma^B")] == ["GeV", "1/pb", "%", "pb"]
    assert table.numbers("epsilon", np.array([True, True, False]))[:2].tolist() == [12.5, 12.5]
    with pytest.raises(InputError, match=r"row 3 \(line 14\), column 'epsilon"):
        column(table, "epsilon")


@pytest.mark.parametrize(
    "text",
    [
        "W & s \\\\\n\\hline\n3.1 & 10 \\\\\n3.2 & 20\n",
        "W & s\n3.1 & 10\n3.2 & 20\n",
        "\\begin{tabular}{|c|c|}W&s\\\\3.1&10\\\\3.2&20\\end{tabular}",
        "\\begin{tabular}{c r@{$\\pm$}l}\nW & \\multicolumn{2}{c}{s} \\\\\n"
        "3.1 & 10&1 \\\\\n3.2 & 20&2\n\\end{tabular}",
        "\\multirow{2}{*}{W} & s \\tabularnewline\n & (pb) \\\\\n3{,}1 & 10 \\\\\n3{,}2 & 20 \\\\\n",
        "\\begin{tabular}{cc}\n{W} & {s} \\\\\n{3.1} & 10 \\\\\n3.2 & \\num{20}\n\\end{tabular}",
        "W,s,who\n3.1,10,R&D\n3.2,20,R&D\n",
    ],
)
def test_other_forms_of_a_pasted_table(table_of, column, text):
    table = table_of(text)
    assert (column(table, "W"), column(table, "s")) == ([3.1, 3.2], [10, 20])


def tabular(types, *rows):
    return f"\\begin{{tabular}}{{{types}}}\n" + " \\\\\n".join(rows) + "\n\\end{tabular}"


SPAN = r"W & \multicolumn{2}{c}{s}"


@pytest.mark.parametrize(
    "text",
    [
        tabular("cr@{}l", SPAN, "3.1 & 10 & .5(10)", "3.2 & 20 & .25(200)"),
        tabular("crl", SPAN, r"3.1 & 10.5 & $\pm1$", "3.2 & 20.25 & $^{+3}_{-1}$"),
        tabular("crcl", SPAN.replace("2", "3"), r"3.1 & 10.5 & $\pm$ & 1", r"3.2 & 20.25 & $\pm$ & 2"),
        tabular(r"cr@{$\times$}l", SPAN, "3.1 & 1.05(10) & $10^1$", "3.2 & 202.5(20.0) & $10^{-1}$"),
        tabular("r@{--}lc", r"\multicolumn{2}{c}{W} & s", "3.0 & 3.2 & 10.5(6)(8)", "3.15 & 3.25 & 20.25±2"),
        tabular("cc", "W, GeV & s / pb", "3.0--3.2 & 10.5±1", "3.15$-$3.25 & 20.25±2"),
        tabular("cc", "W & s", r"\multicolumn{2}{c}{2011}", r"3.1 & 10.5±1 \\ [1ex] 3.2 & 20.25±2"),
        tabular("cc", "W & s", "3.1 & 10.5±1", r"\iffalse 3.14 & 1±1", "3.15 & 1±1", r"\fi 3.2 & 20.25±2"),
        tabular("cc", tabular("@{}c@{}", "W", "(GeV)") + " & s", "3.1 & 10.5±1", "3.2 & 20.25±2"),
        tabular(
            "cc", "W & s", r"\Xhline{1pt} 3.1 & \textcolor{red}{10.5±1}", r"3.2 & 20.25\substack{+3\\-1}"
        ),
        "W,s,runs\n3.1,10.5±1,1&2\n3.2,20.25±2,3&4\n",
    ],
)
def test_a_number_is_read_whole_however_a_table_lays_it_out(table_of, text):
    table, everywhere = table_of(text), np.ones(2, bool)
    assert table.numbers("W", everywhere) == pytest.approx([3.1, 3.2])
    assert table.numbers("s", everywhere) == pytest.approx([10.5, 20.25])
    assert table.errors("s", everywhere) == pytest.approx([1, 2])


def test_a_heading_over_two_columns_is_not_the_first_of_them(table_of, column):
    with pytest.raises(InputError, match="write col2 or col3"):
        column(table_of(tabular("ccc", SPAN, "3.1 & 10 & 5", "3.2 & 20 & 25")), "s")


def test_a_header_of_two_levels(table_of, column):
    upper = r"W & \multicolumn{2}{c}{ee} & \multicolumn{2}{c}{mumu}"
    table = table_of(tabular("ccccc", upper, "(GeV) & N & eff & N & f", "3.1 & 1 & 2 & 3 & 4"))
    assert [column(table, name)[0] for name in ("W", "ee N", "eff", "mumu N", "f")] == [3.1, 1, 2, 3, 4]
    assert table.unit("W") == "GeV"


@pytest.mark.parametrize("cell", ["1.234(+12/-10)", "$1.234(^{+12}_{-10})$", "1.234^{(+12)}_{(-10)}"])
def test_sides_that_may_count_the_last_digits_are_refused(cell):
    with pytest.raises(InputError, match="may count the last digits"):
        parse_alone(cell)


def test_signed_numbers_between_commas_are_cells_of_their_own(table_of, column):
    assert column(table_of("My own table\n3.15, +4.5, -5.5\n3.25, +3.5, -2.5\n"), "col3") == [-5.5, -2.5]


def test_a_matrix_from_a_paper(inputs, saved):
    assert inputs.matrix(saved("4 & $-1$ \\\\\n$-1$ & 9 \\\\\n")).tolist() == [[4, -1], [-1, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAPER + PAPER, "2 LaTeX tables"),
        (PAPER.replace("7.5(5)", "{7.5"), "braces do not pair up, from line 14"),
        ("W & s & e \\\\\n3.1 & 10 & 1 \\\\\n3.2 & 20 \\\\\n3.3 & 30 & 1 \\\\\n", "line 3 has 2 cells"),
        ("\\begin{tabular}{cD{,}{\\pm}{-1}}\nW & s \\\\\n3 & 120,4 \\\\\n\\end{tabular}", "column type D"),
        (r"\newcolumntype{P}{D{,}{\pm}{-1}}" + tabular("cP", "W & s", "3 & 120,4"), "column type D"),
    ],
    ids=["two", "braces", "cells", "dcolumn", "own type"],
)
def test_refusals(table_of, text, message):
    with pytest.raises(InputError, match=message):
        table_of(text)


def test_a_damaged_table_is_read_or_refused_in_plain_words(table_of):
    generator, outcomes = random.Random(1), set()
    for number in range(150):
        start = generator.randrange(len(PAPER))
        damaged = (
            PAPER[:start] + generator.choice(["", *"{}&$\\%\n"]) + PAPER[start + generator.randrange(9) :]
        )
        try:
            outcomes.add(table_of(damaged, f"{number}.tex").rows)
        except InputError:
            outcomes.add("refused")
    assert {3, "refused"} <= outcomes
