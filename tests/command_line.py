"""Run the command line inside a test's process."""

import sys
from unittest import mock

import pytest

from jtcell import cli
from jtcell.cli import compiling, run_command


def exit_status(arguments):
    """Of `jtcell` with those arguments, but without its global settings."""
    with (
        mock.patch.object(sys, "argv", ["jtcell", *arguments]),
        mock.patch.object(compiling, "shorten_compilation"),
        mock.patch.object(run_command, "shorten_compilation"),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    return ended.value.code
