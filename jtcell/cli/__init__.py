"""The command line."""

import os
import sys

from jtcell.cli.commands import app
from jtcell.core.checks import InputError

_INTERRUPTED = 130


def main() -> None:
    """Run the command in `sys.argv`. Bad input ends in one message and exit status 2."""
    try:
        app(prog_name="jtcell")
    except InputError as error:
        print(f"jtcell: error: {error}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as exit:
        if exit.code != _INTERRUPTED:
            raise
        print("jtcell: interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a plain exit would wait for compiled code, which cannot be interrupted
