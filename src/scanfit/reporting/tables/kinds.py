"""The three kinds of sources, as the tables show them."""

from collections.abc import Mapping

from scanfit.results.fit import KINDS

KIND_HEADS = dict(zip(KINDS, ("Stat.", "Syst.", "Ext."), strict=True))


def kinds_in(sources: Mapping[str, str]) -> list[str]:
    """The kinds that occur in a mapping from sources to kinds, in their usual order."""
    return [kind for kind in KINDS if kind in sources.values()]
