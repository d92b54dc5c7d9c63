"""The names by which ROOT lets a formula refer to the branches and the leaves of a tree."""

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from scanfit.errors import InputError
from scanfit.readers.root.trees.members import is_base_class
from scanfit.readers.root.trees.stored import Fields
from scanfit.readers.root.trees.tree import Tree


class Place(NamedTuple):
    """A branch by its path, and the leaf or the members within it."""

    path: str
    fields: Fields = ()

    def __str__(self) -> str:
        return ".".join([dotted(self.path), *self.fields])


class Names:
    """What each name can mean in one tree. A full name, "evt.run", comes before a short one, "run"."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._full: dict[str, list[Place]] = defaultdict(list)
        self._inherited: dict[str, list[Place]] = defaultdict(list)
        self._short: dict[str, list[Place]] = defaultdict(list)
        self._first_leaves: dict[str, Place] = {}
        for path, branch in tree.branches.items():
            if tree.is_ttree:
                self._add_branch(path, branch)
            else:
                self._full[path].append(Place(path))
        self.places = self._short | self._inherited | self._full

    @property
    def suggestions(self) -> list[str]:
        """The names worth offering to a user, which "x.x" for the branch "x" is not."""
        return [name for name in self.places if name.partition(".")[0] != name.partition(".")[2]]

    def _add_branch(self, path: str, branch: Any) -> None:
        name = dotted(path)
        self._full[name].append(Place(path))
        self._short[branch.name.partition("[")[0]].append(Place(path))
        self._add_inherited(path, branch)
        leaves = _leaf_names(branch)
        for leaf in leaves:
            place = Place(path, (leaf,) if len(leaves) > 1 else ())
            self._first_leaves.setdefault(leaf, place)
            self._full[f"{name}.{leaf}"] = [place]
            if place not in self._short[leaf]:
                self._short[leaf].append(place)

    def _add_inherited(self, path: str, branch: Any) -> None:
        """Add the names that C++ gives to inherited members: "evt.run" for the branch "evt/Head/run"."""
        name = name_without_base_classes(self._tree, path)
        if not is_base_class(branch):
            self._inherited[name].append(Place(path))
        elif not branch.branches:
            with suppress(InputError):
                contents = self._tree.contents(path)
                for member in contents.members if contents else ():
                    self._inherited[f"{name}.{member}"].append(Place(path, (member,)))

    def find(self, name: str) -> Place | None:
        """The branch that a name begins with. The rest of the name is left in its `fields`."""
        steps = name.split(".")
        for count in range(len(steps), 0, -1):
            places = self.places.get(".".join(steps[:count]), [])
            if len(places) > 1:
                raise InputError(f"{name!r} could be {' or '.join(repr(str(place)) for place in places)}")
            if places:
                return Place(places[0].path, (*places[0].fields, *steps[count:]))
        if len(steps) > 1 and steps[0] == self._tree.opened.name:
            return self.find(".".join(steps[1:]))
        return None

    def doubts(self, name: str, place: Place) -> list[str]:
        """Why a name that was found at this place might not be what the user means."""
        doubts = []
        if self._tree.is_booked_twice(place.path):
            doubts.append(f"the tree has several branches called {name!r}; as in ROOT, the first is used")
        if (rival := self._rival(name, place)) is not None:
            doubts.append(f"the branch {name!r} is used, but TTree::Draw would take the leaf {rival}")
        return doubts

    def check_not_swapped(self, name: str, place: Place) -> None:
        """Refuse the name of a branch whose leaf has another name, if another branch has such a leaf."""
        rival = self._rival(name, place)
        if rival is None:
            return
        own_leaves = _leaf_names(self._tree.branches[place.path])
        if len(own_leaves) == 1 and own_leaves != [name]:
            raise InputError(
                f"{name!r} is the name of a branch, and also of a leaf in another branch, which ROOT would "
                f"take: write {name}.{own_leaves[0]} for the first, or {rival} for the second"
            )

    def _rival(self, name: str, place: Place) -> str | None:
        """ROOT takes the first leaf with a name. This is its full name, if it is in another branch."""
        first = self._first_leaves.get(name, place)
        return None if first.path == place.path else f"{dotted(first.path)}.{name}"


def _leaf_names(branch: Any) -> list[str]:
    """The leaves of a branch that was booked with a leaf list."""
    return (
        [leaf.member("fName") for leaf in branch.member("fLeaves")] if branch.classname == "TBranch" else []
    )


def name_without_base_classes(tree: Tree, path: str) -> str:
    """A branch's dotted name, without the base classes that it lies in."""
    steps, kept, bases = path.split("/"), [], set()
    for count, step in enumerate(steps, start=1):
        branch = tree.branches.get("/".join(steps[:count]))
        if branch is not None and is_base_class(branch):
            bases.add(step.rpartition(".")[2])
        else:
            kept.append(step)
    # Below a branch whose name ends in a dot, the members repeat the base class in their own names.
    return ".".join(step for step in dotted("/".join(kept)).split(".") if step not in bases)


def dotted(path: str) -> str:
    """uproot's "event/event.tracks/px[3]" as ROOT's "event.tracks.px"."""
    name = ""
    for step in path.split("/"):
        step = step.partition("[")[0].rstrip(".")
        parent = name.rpartition(".")[2]
        if not name or step.startswith(f"{name}."):
            name = step
        else:
            name = f"{name}.{step.removeprefix(f'{parent}.')}"
    return name
