"""What only a real process shows: pipes, encodings, terminals and imports."""

import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from sosmix import Mixture

SOSMIX = [sys.executable, "-m", "sosmix"]


def test_the_example_pipes_into_fit_on_an_ascii_terminal(run):
    table = run("example").out.replace("mass_g", "größe").encode()
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "30"}
    result = subprocess.run([*SOSMIX, "fit", "-"], input=table, capture_output=True, env=environment, check=True)
    assert result.stdout.startswith(b"3 gaussian components")
    assert b"+/-" in result.stdout and rb"gr\xf6\xdfe" in result.stdout


def test_help_loads_no_numerical_library():
    code = (
        "import sys; from sosmix._cli import main\n"
        "for name in ['', 'fit', 'predict', 'summarize', 'order', 'example']: assert not main([*name.split(), '-h'])\n"
        "assert not main(['--version'])\n"
        "assert not {'numpy', 'scipy', 'sklearn', 'pyarrow', 'matplotlib'} & set(sys.modules)"
    )
    assert b"--max-components" in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_quietly():
    Mixture("poisson", [1], [[2.0]]).save("model.json")
    np.save("counts.npy", np.ones(200_000))
    command = [*SOSMIX, "predict", "model.json", "counts.npy"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"x1,label,probability_0\n"
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_data_show_a_bar_on_a_terminal_only(run):
    np.save("long.npy", np.arange(600_000.0))
    assert run("summarize long.npy -o quiet.json").err == ""
    screen, terminal = os.openpty()
    shown, environment = b"", {key: value for key, value in os.environ.items() if not key.startswith("TTY_")}
    command = [*SOSMIX, "summarize", "long.npy", "-o", "shown.json"]
    with subprocess.Popen(command, stderr=terminal, env=environment | {"TERM": "xterm"}) as process:
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0 and b"Pass 1" in shown
