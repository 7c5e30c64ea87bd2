"""The `distfuse` command. Each command imports what it needs when it runs, so that --help is quick."""

import click

from distfuse.cli.output import Command


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
def main() -> None:
    """Model and forecast hourly demand at every station of a network."""


main.command_class = Command
