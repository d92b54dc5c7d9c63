"""The C++ declarations of a class's members, as a file records them in its streamer information."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanfit.errors import InputError
from scanfit.readers.root.trees.numbers import Encoding, packed_encoding
from scanfit.readers.root.trees.stored import Shape

# The codes of TStreamerInfo::EReadWrite. A fixed array adds 20 to a number's code, and a counted one 40.
_NUMBER_CODES = {
    1: "i1",
    2: ">i2",
    3: ">i4",
    4: ">i8",
    5: ">f4",
    6: ">i4",
    8: ">f8",
    11: "u1",
    12: ">u2",
    13: ">u4",
    14: ">u8",
    16: ">i8",
    17: ">u8",
    18: "?",
}
_DOUBLE32_CODE, _FLOAT16_CODE = 9, 19
_CODES_OF_A_SHAPE = 20
_FIRST_OBJECT_CODE = 60
_LEFT_OUT_CODE = -1
_FLAGS_CODE = 15  # TObject::fBits, which ROOT changes as it reads
# The elements of a container have no code in the file, only the name of their type.
_CODES_BY_TYPENAME = {
    name: code
    for code, names in {
        1: ("char", "signed char", "Char_t"),
        2: ("short", "Short_t"),
        3: ("int", "Int_t"),
        4: ("long", "Long_t"),
        5: ("float", "Float_t"),
        8: ("double", "Double_t"),
        11: ("unsigned char", "UChar_t"),
        12: ("unsigned short", "UShort_t"),
        13: ("unsigned", "unsigned int", "UInt_t"),
        14: ("unsigned long", "ULong_t"),
        16: ("long long", "Long64_t"),
        17: ("unsigned long long", "ULong64_t"),
        18: ("bool", "Bool_t"),
    }.items()
    for name in names
}
# These classes write themselves in their own way, which their streamer information does not show.
_OWN_FORMATS = ("TClonesArray", "TObjArray", "TList", "TRefArray")

_CONTAINER_TYPE = re.compile(r"(?:ROOT::(?:VecOps::)?)?(vector|RVec|list|deque|set|map|bitset)<(.*)>")
_ROOT_ARRAYS = {"TArrayS": "short", "TArrayI": "int", "TArrayF": "float", "TArrayD": "double"}
_ALLOCATOR = re.compile(r",ROOT::Detail::VecOps::RAdoptAllocator<.*>")


@dataclass(frozen=True)
class Declaration:
    """One member of a class, or the type of a whole branch.

    Attributes
    ----------
    typename
        The C++ type, without the dimensions of an array.
    shape
        The dimensions of a fixed or a counted array.
    code
        ROOT's code of the type, where the file gives one.
    comment
        The comment after the declaration, which has the range of a packed number.
    counter
        The member that holds the length of a counted array.
    element_class
        The class of the TStreamerElement that declares it, if it is a member.
    """

    name: str
    typename: str
    shape: Shape = ()
    code: int = 0
    comment: str = ""
    counter: str = ""
    element_class: str = ""

    @property
    def encoding(self) -> Encoding | None:
        """How each element is stored, if the code is that of a number."""
        code = self.code % _CODES_OF_A_SHAPE if 0 < self.code < _FIRST_OBJECT_CODE else None
        if code in (_DOUBLE32_CODE, _FLOAT16_CODE):
            return packed_encoding(self.comment, is_float16=code == _FLOAT16_CODE)
        return Encoding(np.dtype(_NUMBER_CODES[code])) if code in _NUMBER_CODES else None

    @property
    def is_one_plain_number(self) -> bool:
        return self.code in _NUMBER_CODES

    @property
    def value_kind(self) -> str | None:
        """The word for each element in a layout, unless it is an object or a container."""
        if (encoding := self.encoding) is not None:
            return encoding.name
        if self.code == _FLAGS_CODE:
            return "flags of a TObject"
        return self.typename if self.is_text else None

    @property
    def is_text(self) -> bool:
        return self.encoding is None and self.typename in ("string", "TString", "char*")

    @property
    def is_base(self) -> bool:
        return self.element_class == "TStreamerBase"

    @property
    def is_left_out(self) -> bool:
        """Whether it is not stored, as a TObject base is after `IgnoreTObjectStreamer`."""
        return self.code == _LEFT_OUT_CODE

    @property
    def is_standard_type(self) -> bool:
        """Whether it is a member that is a std::string or a C++ container."""
        return self.element_class in ("TStreamerSTL", "TStreamerSTLstring")

    @property
    def has_one_header(self) -> bool:
        """Whether one header covers all the values of this member, however many there are."""
        return self.is_standard_type or self.element_class == "TStreamerLoop"

    def container(self) -> tuple[str, "Declaration"] | None:
        """The kind of C++ container that this is, and the declaration of its elements."""
        if self.typename in _ROOT_ARRAYS:
            typename = _ROOT_ARRAYS[self.typename]
            return "TArray", Declaration(self.name, typename, code=_CODES_BY_TYPENAME[typename])
        found = _CONTAINER_TYPE.fullmatch(self.typename)
        if found is None:
            return None
        inner = _ALLOCATOR.sub("", found[2]).strip()
        typename = {"map": f"pair<{inner}>", "bitset": "bool"}.get(found[1], inner)
        return found[1], Declaration(self.name, typename, code=_CODES_BY_TYPENAME.get(typename, 0))


def declaration_of(element: Any) -> Declaration:
    """The declaration that an uproot TStreamerElement stands for."""
    sizes = tuple(int(size) for size in element.member("fMaxIndex")[: element.member("fArrayDim")])
    is_counted = element.classname in ("TStreamerBasicPointer", "TStreamerLoop")
    is_base = element.classname == "TStreamerBase"
    return Declaration(
        name=element.member("fName"),
        typename=plain_typename(element.member("fName" if is_base else "fTypeName")),
        shape=(*sizes, None) if is_counted else sizes,
        code=int(element.member("fType")),
        comment=element.member("fTitle"),
        counter=element.member("fCountName") if is_counted else "",
        element_class=element.classname,
    )


def plain_typename(typename: str) -> str:
    """A C++ type without the words that make no difference to how it is stored."""
    return re.sub(r"\b(std::|const )", "", str(typename)).strip()


def declarations_in(file: Any, class_name: str, version: int | None = None) -> list[Declaration]:
    """The base classes and the members of a class, in the order in which they are stored.

    Parameters
    ----------
    file
        The uproot file.
    class_name
        The C++ name of the class.
    version
        The version of the class, where it is known. Otherwise the file must have only one.
    """
    import uproot

    versions = file.streamers.get(uproot.model.classname_regularize(class_name), {})
    if not versions or class_name in _OWN_FORMATS:
        raise InputError(f"it holds a {class_name}, which scanfit cannot read")
    if version not in versions and len(versions) > 1:
        raise InputError(f"the file has several versions of the class {class_name}")
    described = versions[version] if version in versions else next(iter(versions.values()))
    return [declaration_of(element) for element in described.elements]


def members_of(file: Any, class_name: str) -> list[Declaration]:
    """The members of a class, with the inherited ones in place of its base classes."""
    members = []
    for declared in declarations_in(file, class_name):
        if not declared.is_base:
            members.append(declared)
        elif declared.typename != "TObject":  # It holds nothing that a user has measured.
            members += members_of(file, declared.typename)
    return members
