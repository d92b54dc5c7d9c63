"""An open TTree or RNTuple: its branches, what each holds, and their values."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from scanfit.errors import InputError
from scanfit.readers.root.trees.fields import Field
from scanfit.readers.root.trees.layouts import check_tested
from scanfit.readers.root.trees.leaves import LeafList
from scanfit.readers.root.trees.members import CollectionSize, Members, is_split_collection
from scanfit.readers.root.trees.stored import Contents, Fields, MisreadError, Storage, Stored, decoding


class Tree:
    """A TTree or an RNTuple, of which only the tested layouts can be read.

    Parameters
    ----------
    opened
        The uproot TTree or RNTuple.
    """

    def __init__(self, opened: Any) -> None:
        self.opened = opened
        self.is_ttree = opened.classname != "ROOT::RNTuple"
        self.entries = int(opened.num_entries)
        self._storages: dict[str, Storage] = {}
        self._repeated: set[str] = set()

    @cached_property
    def branches(self) -> dict[str, Any]:
        """Every uproot branch by its path, "event/tracks/px", or every field by its name, "event.px"."""
        with decoding("the list of branches"):
            if self.is_ttree:
                return dict(self._branches_below(self.opened, ""))
            return dict(self.opened.iteritems(recursive=True))

    def _branches_below(self, parent: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        """Of several branches with one name, only the first is given, since ROOT finds only that."""
        seen = set()
        for branch in parent.branches:
            path = prefix + branch.name
            if path in seen:
                self._repeated.add(path)
                continue
            seen.add(path)
            yield path, branch
            yield from self._branches_below(branch, f"{path}/")

    def is_booked_twice(self, path: str) -> bool:
        """Whether a later branch has the same name as this one, or as one that it lies in."""
        assert path in self.branches
        return any(f"{path}/".startswith(f"{repeated}/") for repeated in self._repeated)

    def contents(self, path: str, fields: Fields = ()) -> Contents | None:
        """What a variable holds.

        Parameters
        ----------
        path
            A key of `branches`.
        fields
            The leaf of a leaf list, or the members that lead into an object that was stored whole.

        Returns
        -------
        Contents or None
            None if the branch has no such fields.

        Raises
        ------
        InputError
            If it is a value in a layout that no test has shown to be read correctly.
        """
        with decoding("it"):
            contents = self._storage(path).contents(fields)
        if contents is not None and not contents.members:
            check_tested(contents.layout)
        return contents

    def read(self, path: str, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        """The values of variables in one branch, which `contents` has accepted.

        Parameters
        ----------
        path
            A key of `branches`.
        wanted
            The fields of each variable.
        start, stop
            The first entry to read, and the one after the last.
        """
        what = f"entries {start:,} to {stop - 1:,} of the branch {path!r}"
        with decoding(what):
            if self.is_ttree and self.branches[path].num_entries < stop:
                raise InputError(f"cannot read {what}: it has fewer entries than the tree")
            return self._storage(path).read(wanted, start, stop)

    def _storage(self, path: str) -> Storage:
        if path not in self._storages:
            self._storages[path] = self._new_storage(self.branches[path])
        return self._storages[path]

    def _new_storage(self, branch: Any) -> Storage:
        if not self.is_ttree:
            return Field(branch)
        if _is_in_another_file(branch):
            raise InputError("its values are kept in another file, as after TBranch::SetFile")
        if is_split_collection(branch):
            return CollectionSize(branch)
        if branch.classname == "TBranch":
            return LeafList(branch, self._read_counter)
        if branch.classname in ("TBranchElement", "TBranchObject"):
            return Members(branch)
        raise InputError(f"it is a {branch.classname}, which scanfit cannot read")

    def _read_counter(self, counter: Any, start: int, stop: int) -> NDArray[Any]:
        for path, branch in self.branches.items():
            leaves = list(branch.member("fLeaves"))
            if any(leaf is counter for leaf in leaves):
                fields = (counter.member("fName"),) if len(leaves) > 1 else ()
                return self.read(path, [fields], start, stop)[0].content
        raise MisreadError


def _is_in_another_file(branch: Any) -> bool:
    """Whether a branch names a file for its baskets. uproot would read the same places in the wrong file.

    uproot skips that name. It is the last thing in a TBranch, and an empty name is a single zero.
    """
    record = branch if branch.classname == "TBranch" else branch.bases[0]
    if record.num_bytes is None:
        return False
    end = record.cursor.index + record.num_bytes
    return bool(branch.tree.chunk.get(end - 1, end, record.cursor, {})[0])
