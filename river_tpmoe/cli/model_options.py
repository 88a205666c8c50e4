"""`--model-option NAME=VALUE`."""

from __future__ import annotations

import json
from typing import Any

import click


def read_model_options(
    _: click.Context, __: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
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
