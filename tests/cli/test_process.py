"""What only a real process shows: pipes, encodings, terminals and imports."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest

from sosmix import Mixture
from sosmix._cli.terminal import tell_notes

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


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_note_is_wrapped_on_a_terminal_only(is_terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    tell_notes(["word " * 30])
    assert len(capsys.readouterr().err.splitlines()) == 1 + is_terminal


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("wait", ["time.sleep(600)", "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"])
def test_ctrl_c_leaves_no_partial_file_even_inside_a_call_that_is_deaf_to_it(wait, tmp_path):
    code = f"""
import hashlib, signal, sys, time
import sosmix._cli
from sosmix._files import atomic_path

def slow_command(_):
    with atomic_path("labels.csv") as scratch:
        scratch.write_text("half")
        print("busy", flush=True)
        {wait}

signal.signal(signal.SIGINT, signal.default_int_handler)
sosmix._cli._run = slow_command
sys.exit(sosmix._cli.main())
"""
    (folder := tmp_path / "out").mkdir()
    (folder / "labels.csv").write_text("whole")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=folder, **pipes) as process:
        assert process.stdout.readline() == b"busy\n"
        time.sleep(0.2)  # So that the call has begun.
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=60)[1] == b"error: Interrupted.\n" and process.returncode == 130
        finally:
            process.kill()
    assert [path.read_text() for path in folder.iterdir()] == ["whole"]
