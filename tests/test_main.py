import subprocess
import sys

import pytest


def study(*arguments, folder=None):
    command = [sys.executable, "-m", "qnumba", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def test_the_papers_study(tmp_path):
    text = study("--plot", "map.png", folder=tmp_path).stdout
    for phrase in (
        "[60, 90, 150]",
        "0.0053793",
        "0.0053781",
        "45,451 mixes",
        "Best mix",
        "compile",
    ):
        assert phrase in text
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_another_population():
    assert "All 66 mixes" in study("--jobs", "10").stdout


@pytest.mark.parametrize("arguments", [("--jobs", "0"), ("--jobs", "5", "--plot", "no/such.png")])
def test_mistakes_get_a_message(arguments, tmp_path):
    run = study(*arguments, folder=tmp_path)
    assert run.returncode and "python -m qnumba: " in run.stderr and "Traceback" not in run.stderr
