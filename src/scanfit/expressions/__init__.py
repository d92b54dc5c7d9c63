"""Formulas and cuts: parsing, ordinary evaluation and symbolic derivatives."""

from scanfit.expressions.expression import Expression, compile_together, constant, parse, parse_open

__all__ = ["Expression", "compile_together", "constant", "parse", "parse_open"]
