"""Fill the HTML templates. Every value is escaped, since names and failures come from models."""

import base64
import functools
from pathlib import Path
from typing import Any

import jinja2

from splashflow.report import planning
from splashflow.report.conclusion import readable
from splashflow.report.diagram import diagram
from splashflow.report.layout import plural
from splashflow.report.naming import typeset, typeset_units
from splashflow.report.plots import labelled
from splashflow.report.statistic_names import short_name


def render(template: str, **context: Any) -> str:
    """Fill the template of this name, which is given without ".html"."""
    return _environment().get_template(f"{template}.html").render(context)


@functools.cache
def _environment() -> jinja2.Environment:
    """Return the Jinja environment, with the filters that the templates use."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "typeset_units": typeset_units,
        "plural": plural,
        "labelled": lambda name, unit: typeset(labelled(name, unit)),
        "count": lambda number: f"{number:,}",
        "readable": readable,
        "duration": lambda seconds: planning.duration(seconds).replace("us", "µs"),
        "mebibytes": lambda size: f"{size / 2**20:,.0f} MiB",
        "statistic": short_name,
        "percent": planning.percent,
        "fraction": planning.fraction,
        "diagram": diagram,
        "embedded": lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}",
    }
    return environment
