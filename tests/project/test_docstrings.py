"""Every public function, class and method says what it takes and what it gives."""

import dataclasses
import inspect
import re
from types import SimpleNamespace

import pytest

import scanfit
from scanfit.fitting.function import CostFunction
from scanfit.results.check import Check
from scanfit.results.fit import Estimate
from scanfit.results.points import ChannelResult, Curve, ScanResult
from scanfit.results.studies import PullSummary


def public_objects(owner, prefix):
    """By their full names: functions, classes and their methods, also those of the public modules."""
    for name in getattr(owner, "__all__", None) or dir(owner):
        thing = getattr(owner, name, None)
        if inspect.ismodule(thing):
            yield from public_objects(thing, f"{prefix}.{name}")
        elif not name.startswith("_") and (getattr(thing, "__module__", None) or "").startswith("scanfit"):
            yield f"{prefix}.{name}", thing
            if inspect.isclass(thing):
                yield from public_objects(thing, f"{prefix}.{name}")


def described(text, *titles):
    """The names that have a description under these headings of a NumPy-style docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", text, flags=re.MULTILINE)
    body = "".join(section for title, section in zip(parts[::2], parts[1::2], strict=True) if title in titles)
    entries = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", body, re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def faults(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text:
        return ["no docstring"]
    if thing is CostFunction or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []  # only scanfit makes these
    signature = inspect.signature(thing)
    wanted = signature.parameters.keys() - {"self"}
    is_record = dataclasses.is_dataclass(thing)
    given = described(text, "Parameters", "Attributes" if is_record else "Other Parameters")
    found = [f"{name} is not described" for name in sorted(wanted - given)]
    if not is_record:  # whose attributes may also be properties
        found += [f"{name} is no parameter" for name in sorted(given - wanted)]
    gives_something = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if gives_something and not described(text, "Returns", "Yields"):
        found.append("the result is not described")
    return found


# The classes that users never import, but get back from the public functions.
RETURNED = SimpleNamespace(
    **{
        it.__name__: it
        for it in (Check, Estimate, ChannelResult, Curve, ScanResult, PullSummary, CostFunction)
    }
)
PUBLIC = dict([*public_objects(scanfit, "scanfit"), *public_objects(RETURNED, "returned")])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert faults(PUBLIC[name]) == []


def test_the_check_reaches_methods_and_modules_and_finds_faults():
    assert {"scanfit.Analysis.fit", "scanfit.Toys.read", "scanfit.plot.channel"} <= PUBLIC.keys()

    def poor(mass, width) -> float:
        """A summary.

        Parameters
        ----------
        mass, height
            Described.
        width
        """

    assert faults(poor) == ["width is not described", "height is no parameter", "the result is not described"]
