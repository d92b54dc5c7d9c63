"""The two kinds of work that are sent to workers: looking at a file, and counting a range of it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from scanfit.errors import InputError, about
from scanfit.expressions import Expression
from scanfit.expressions.nodes import Node, walk
from scanfit.readers.ntuples.binding import Binder
from scanfit.readers.ntuples.branches import Branches, Leaf
from scanfit.readers.ntuples.evaluation import Shared
from scanfit.readers.ntuples.formulas import Formulas, Keys
from scanfit.readers.ntuples.jobs import Job, Sums
from scanfit.readers.ntuples.loops import Block
from scanfit.readers.ntuples.tally import Tally
from scanfit.readers.ntuples.variables import Variable, VariableSize
from scanfit.readers.references import without_credentials
from scanfit.readers.root.files import TreeFile, open_tree
from scanfit.readers.root.trees.stored import Stored

# A block is small enough for its arrays to stay in the processor's cache,
# and for every intermediate value of every cut to be kept while it is counted.
MAX_BLOCK_ENTRIES = 1 << 16
MAX_BLOCK_VALUES = 1 << 23


@dataclass(frozen=True)
class Question:
    """A request's formulas, before they have met a file. Questions that differ only in `keys` are equal."""

    keys: Keys = field(compare=False)
    formulas: Formulas
    column_names: tuple[str, ...]


@dataclass(frozen=True)
class Bound:
    """A request's formulas as they read in one file."""

    formulas: Formulas
    in_tree: frozenset[str]  # the names that are branches or aliases there
    doubts: tuple[str, ...] = ()  # warnings about names that could mean two things
    fault: str | None = None  # why they cannot be bound to a file that has branches but no entries


@dataclass(frozen=True)
class Survey:
    """A file's size, the entries at which to divide it, and each question as it reads there."""

    entries: int
    edges: Sequence[int]
    bound: Sequence[Bound]


@dataclass(frozen=True)
class Portion:
    """The entries of a file from the first of `edges` to the last, and all that is counted in them."""

    file: TreeFile
    edges: Sequence[int]
    jobs: Sequence[Job]


def shown(file: TreeFile) -> str:
    """A tree as messages name it, without any password in its URL."""
    return f"{without_credentials(file.location)}:{file.tree}"


def nodes_of(requests: Iterable[Bound | Job]) -> Iterator[Node]:
    """Every distinct part of all their formulas."""
    return walk(*(formula.tree for request in requests for _, formula in request.formulas))


def _leaves(nodes: Iterable[Node]) -> list[Leaf]:
    return list(dict.fromkeys(node.leaf for node in nodes if isinstance(node, Variable | VariableSize)))


@contextmanager
def _branches(file: TreeFile, key: str) -> Iterator[Branches]:
    with ExitStack() as stack:
        with about(key):
            tree = stack.enter_context(open_tree(file))
        yield Branches(tree)


def survey(task: tuple[TreeFile, Sequence[Question]]) -> Survey:
    """Bind every question to a file, so that a mistake shows before any long count begins."""
    file, questions = task
    key = questions[0].keys.of("ntuple")
    with _branches(file, key) as branches:
        bound = [_bind_if_possible(question, branches, shown(file)) for question in questions]
        with about(f"{key}: {shown(file)}"):
            return Survey(branches.entries, branches.chunk_edges(_leaves(nodes_of(bound))), bound)


def _bind_if_possible(question: Question, branches: Branches, file_name: str) -> Bound:
    """A job that selected nothing may not have booked its branches, and there is nothing to count then."""
    try:
        return _bind(question, branches, file_name)
    except InputError as error:
        if branches.entries:
            raise
        return Bound(Formulas(), frozenset(), fault=None if branches.has_none else str(error))


def _bind(question: Question, branches: Branches, file_name: str) -> Bound:
    binder = Binder(branches, question.column_names)
    bound: dict[str, Expression] = {}
    for part, formula in question.formulas:
        with about(f"{question.keys.of(part)}: {file_name}"):
            tree = binder.cut(formula.tree) if part == "cut" else binder.single(formula.tree, part)
        bound[part] = Expression(formula.text, tree)
    return Bound(Formulas(**bound), frozenset(binder.in_tree), tuple(binder.doubts))


def count_portion(portion: Portion) -> list[Sums]:
    """Read a portion of a file, one range at a time, and return the sums of each of its jobs."""
    nodes = list(nodes_of(portion.jobs))
    leaves = _leaves(nodes)
    tallies = [Tally(job) for job in portion.jobs]
    key = portion.jobs[0].keys.of("ntuple")
    with _branches(portion.file, key) as branches, np.errstate(all="ignore"):
        for start, stop in pairwise(portion.edges):
            with about(f"{key}: {shown(portion.file)}"):
                stored = branches.read(leaves, start, stop)
            size = stop - start
            step = _block_entries(stored.values(), size, len(nodes))
            for first in range(0, size, step):
                shared = Shared(Block(stored, start, slice(first, min(first + step, size))))
                for tally in tallies:
                    tally.add(shared)
            del stored, shared  # or two ranges would be in memory while the next is read
    return [tally.finish() for tally in tallies]


def _block_entries(stored: Iterable[Stored], entries: int, nodes: int) -> int:
    """How many of a range's entries go into a block, if every node keeps a value for each element."""
    elements = max([entries, *(len(leaf.content) for leaf in stored)])
    affordable = MAX_BLOCK_VALUES * entries // max(nodes * elements, 1)
    return min(MAX_BLOCK_ENTRIES, max(1, affordable))
