"""The `river-tpmoe` command. Commands import the model only when they run, so help is quick."""

from __future__ import annotations

import click

__all__ = ["main"]


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="river-tpmoe", prog_name="river-tpmoe")
def main() -> None:
    """Online regression with a mixture of Student-t processes."""
