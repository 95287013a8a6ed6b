"""Run code in another interpreter."""

import contextlib
import os
import subprocess
import sys
import textwrap


def start_python(script, **environment):
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=900)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output


def run_python(script, **environment):
    return finish(start_python(script, **environment))


def run_in_terminal(script, **environment):
    """All that the script shows when its stderr is a terminal."""
    import pty

    screen, terminal = pty.openpty()
    environment = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(command, env=environment, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's way of saying that the process has ended.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0, shown
    # Where colorama is installed, numba has it reset the colours at exit.
    return shown.decode().removesuffix("\x1b[0m")
