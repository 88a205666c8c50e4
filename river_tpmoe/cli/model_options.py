"""`--model-option NAME=VALUE`."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import click


def model_option(*, help: str) -> Callable[..., Any]:
    """Return the option, which gives its command the dict `model_options`."""
    names = "--model-option", "model_options"
    return click.option(*names, multiple=True, metavar="NAME=VALUE", callback=_read, help=help)


def _read(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    """Each value is JSON, one of Python's three constants, or else text."""
    options = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected NAME=VALUE, got {pair!r}")
        try:
            options[name] = json.loads(
                {"None": "null", "True": "true", "False": "false"}.get(text, text)
            )
        except ValueError:
            options[name] = text
    return options
