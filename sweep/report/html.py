"""Filling in a page's template, and writing the page. Users' text is escaped."""

import base64
import functools
from pathlib import Path
from typing import Any

import jinja2
from bokeh.embed import json_item
from bokeh.resources import Resources

from sweep.errors import InputError
from sweep.files import replacing
from sweep.results.store.keeping import PAGE_MARK, is_own_page


@functools.cache
def _environment() -> jinja2.Environment:
    """It keeps the templates that it has compiled."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Jinja would sort the keys, and Bokeh must meet each model before a reference to it.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["bokeh_item"] = json_item
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment


@functools.cache
def bokeh_scripts() -> str:
    return Resources(mode="inline", components=["bokeh", "bokeh-widgets"], log_level="warn").render_js()


def filled(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(mark=PAGE_MARK, **values)


def check_replaceable(target: Path) -> None:
    if target.exists() and not is_own_page(target):
        raise InputError(f"{target} was not written by this command; move it away first")


def write_page(page: str, target: Path) -> Path:
    try:
        with replacing(target) as partial:
            partial.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error
    return target
