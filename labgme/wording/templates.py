"""The templates, in which every value is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from labgme.wording import readings
from labgme.wording.words import printable, with_error

_TEMPLATES = Environment(
    loader=PackageLoader("labgme", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: value if isinstance(value, Markup) else printable(value),
)
_TEMPLATES.filters["with_error"] = with_error
_TEMPLATES.globals["readings"] = readings


def fill(template: str, **values: object) -> str:
    """A template, named by its path within labgme, filled in."""
    return _TEMPLATES.get_template(template).render(values)
