"""The `river-tpmoe` command. Commands import the model only when they run, so help is quick."""

from __future__ import annotations

import click

from river_tpmoe.cli import backtest, demo, kafka, run
from river_tpmoe.cli.errors import EnvironmentFailure, Group
from river_tpmoe.cli.notices import announce_compilation, note


@click.group(
    cls=Group,
    commands=[demo.demo, run.run, backtest.backtest, kafka.kafka],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="river-tpmoe", prog_name="river-tpmoe")
def main() -> None:
    """Online regression with a mixture of Student-t processes."""


@main.command("compile")
def compile_model() -> None:
    """Compile the model now, not on first use.

    The result is cached on disk. Run this when you build a container image.
    """
    from river_tpmoe import compilation

    announce_compilation()
    if not compilation.is_compiled():
        raise EnvironmentFailure(
            "the compiled model could not be stored, so each run will compile it again. Set "
            "NUMBA_CACHE_DIR to a folder that you can write to"
        )
    note("The model is compiled.")
