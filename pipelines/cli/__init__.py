"""The command line."""

from scaledflow.pipelines.cli.commands import main

__all__ = ["main"]
