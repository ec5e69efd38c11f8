"""Running the command line."""

import subprocess
import sys

import pytest

from diffprice.cli.app import main


def run(capsys, *arguments):
    """In this process: the exit code, standard output and standard error."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def launch(*arguments, options=(), **settings):
    """In a process of its own."""
    script = "from diffprice.cli.app import main; main()"
    command = [sys.executable, *options, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **settings)
