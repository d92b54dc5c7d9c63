"""How large an input may be. Each limit is far above real use, so that a mistake fails quickly."""

from scanfit.errors import InputError

MAX_TEXT_BYTES = 100_000_000
MAX_ROWS = 100_000
MAX_COLUMNS = 5_000
MAX_CELLS = 10_000_000
MAX_CELL_LENGTH = 100_000
# A format shows itself within this many characters, even after a long description.
FORMAT_SAMPLE = 100_000


def check_size(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    sizes = (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", rows * columns, MAX_CELLS),
    )
    for what, size, limit in sizes:
        if size > limit:
            raise InputError(f"it has {size:,} {what}, and the limit for a table is {limit:,}")
