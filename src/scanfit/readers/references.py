"""The syntax of "file.root:directory/object", for paths and URLs."""

import re

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://[^/]*")
_ROOT_ENDING = r"\.root(?:\.[\w*?]+)*"
_BEFORE_OBJECT = re.compile(rf"{_ROOT_ENDING}(?=:)", re.IGNORECASE)
_ROOT_NAME = re.compile(rf"{_ROOT_ENDING}$", re.IGNORECASE)
_YODA = re.compile(r"(.*?\.yoda[12]?(?:\.gz)?)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)
_DRIVE = re.compile(r"[A-Za-z]:[\\/]")
_OPAQUE = re.compile(r"\{[^{}]*\}|`[^`]*`|\"[^\"]*\"|::")


def is_url(text: str) -> bool:
    """Whether a text starts like "https://host" or "root://host"."""
    return _URL.match(text) is not None


def has_root_ending(file: str) -> bool:
    """Whether a name ends in .root, or in .root.1 as files from the grid do."""
    return _ROOT_NAME.search(file) is not None


def is_object_reference(text: str) -> bool:
    """Whether a value names a ROOT file or an object in one, rather than being an expression."""
    bare = _OPAQUE.sub("_", text.strip())
    if is_url(bare):
        return True
    # In an expression, a colon only ever follows a question mark.
    before_question = bare.partition("?")[0]
    return ":" in before_question or (before_question == bare and has_root_ending(bare))


def split_reference(reference: str) -> tuple[str, str]:
    """The file and the path of the object in it, which is empty when none is named."""
    reference = reference.strip()
    url = _URL.match(reference)
    prefix = url or _DRIVE.match(reference)
    start = prefix.end() if prefix else 0
    ending = _BEFORE_OBJECT.search(reference.partition("?")[0] if url else reference, start)
    colon = ending.end() if ending else reference.rfind(":", start)
    if colon < 0 or (url and not ending and re.search("[&=?]", reference[colon:])):
        return reference, ""
    return reference[:colon].strip(), reference[colon + 1 :].strip().strip("/")


def split_yoda_reference(reference: str) -> tuple[str, str] | None:
    """The file and the object's path in "file.yoda:/path", or None if the file is not named as YODA."""
    found = _YODA.fullmatch(reference.strip())
    if found is None or _BEFORE_OBJECT.search(found[1]):
        return None
    return found[1], (found[2] or "").strip()


def without_credentials(location: str) -> str:
    """A path as it is; a URL without its user, password and query, which may hold a token."""
    if not is_url(location):
        return location
    return re.sub(r"(?<=://)[^/]*@", "", location, count=1).partition("?")[0]


def shown(reference: str) -> str:
    """A reference as messages and results may show it."""
    if not is_url(reference.strip()):
        return reference
    file, inside = split_reference(reference)
    return without_credentials(file) + (f":{inside}" if inside else "")
