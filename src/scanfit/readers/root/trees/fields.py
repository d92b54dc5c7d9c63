"""The fields of an RNTuple."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scanfit.readers.root.trees.layouts import layout_of
from scanfit.readers.root.trees.stored import Contents, Fields, Shape, Stored, flattened

# The structural role of a field that is a vector, or another collection, in the RNTuple format.
_COLLECTION_ROLE = 1


class Field:
    """The storage of one field. Each member of an object is a field of its own."""

    def __init__(self, field: Any) -> None:
        self._field = field

    def contents(self, fields: Fields) -> Contents | None:
        return None if fields else self._contents

    @cached_property
    def _contents(self) -> Contents:
        import awkward as ak

        if members := tuple(self._field.keys(recursive=False, full_paths=False)):
            is_collection = self._field.record.struct_role == _COLLECTION_ROLE
            return Contents("object", (None,) if is_collection else (), members)
        empty = self._field.array(entry_start=0, entry_stop=0, library="ak")
        kind, steps = empty.type.content, []
        shape: Shape = ()
        wrappers = (ak.types.OptionType, ak.types.RegularType, ak.types.ListType)
        while isinstance(kind, wrappers) and not _is_string(kind):
            if isinstance(kind, ak.types.OptionType):
                steps.append("optional")
            elif isinstance(kind, ak.types.RegularType):
                steps.append("fixed array")
                shape = (*shape, int(kind.size))
            else:
                steps.append("vector")
                shape = (*shape, None)
            kind = kind.content
        is_number = isinstance(kind, ak.types.NumpyType) and np.dtype(kind.primitive).kind in "biuf"
        steps.append("number" if is_number else "string" if _is_string(kind) else str(kind))
        return Contents(layout_of(self._holder(), *steps), shape, is_text=_is_string(kind))

    def _holder(self) -> str:
        """The kind of field. Its columns may begin late, or change their encoding between clusters."""
        related = set(self._related_ids())
        columns = [column for column in self._field.ntuple.column_records if column.field_id in related]
        if any(column.repr_idx > 0 for column in columns):
            return "field with several encodings"
        return "field added late" if any(column.first_element_index for column in columns) else "field"

    def _related_ids(self) -> Iterator[int]:
        """This field, those that it lies in, and those that lie in it."""
        records = self._field.ntuple.field_records

        def lineage(number: int) -> Iterator[int]:
            yield number
            # A field at the top is its own parent.
            while records[number].parent_field_id < number:
                number = records[number].parent_field_id
                yield number

        yield from lineage(self._field.field_id)
        yield from (number for number in range(len(records)) if self._field.field_id in lineage(number))

    def read(self, wanted: Sequence[Fields], start: int, stop: int) -> list[Stored]:
        array = self._field.array(entry_start=start, entry_stop=stop, library="ak")
        stored = flattened(array, self._contents.shape, stop - start)
        if stored.content.dtype == np.uint8 and self._holds_char():
            # uproot takes a char for unsigned, so that a charge of -1 would be 255.
            stored = replace(stored, content=stored.content.view(np.int8))
        return [stored] * len(wanted)

    def _holds_char(self) -> bool:
        records = self._field.ntuple.field_records
        return any(records[number].type_name == "char" for number in self._related_ids())


def _is_string(kind: Any) -> bool:
    return bool(kind.parameter("__array__") == "string")
