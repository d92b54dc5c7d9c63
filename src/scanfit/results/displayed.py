"""The display that all results share."""


class Displayed:
    """Shows itself as tables, in a terminal and in a notebook."""

    def __repr__(self) -> str:
        from scanfit.reporting.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from scanfit.reporting.display import as_html

        return as_html(self)
