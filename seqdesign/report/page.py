"""Self-contained HTML pages. Templates escape everything, so users' text stays text."""

import base64
import io
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from seqdesign.common.version import __version__


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def embed(picture: bytes) -> str:
    """A PNG as the `src` of an <img>."""
    return "data:image/png;base64," + base64.b64encode(picture).decode("ascii")


def render(template: str, **context: Any) -> Markup:
    """One part of a page, from a file in templates/."""
    loader = PackageLoader("seqdesign.report")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    return Markup(environment.get_template(template).render(**context))


def page(title: str, *sections: Markup) -> str:
    return str(render("page.html", title=title, sections=sections, version=__version__))
