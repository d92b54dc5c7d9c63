"""HTML from the templates. Everything that is put into one is escaped."""

from functools import cache

import jinja2

from scanfit.results.labels import printable, runs_of


def render(template: str, **values: object) -> str:
    """The HTML of the template with this file name, filled with `values`."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("scanfit.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(runs=runs_of, printable=printable)
    return environment
