import csv
import subprocess
import sys
from pathlib import Path

import pytest
from jmva import model, station, what_if

import qnumba as qn
from qnumba.__main__ import _main

SHOP = str(Path(__file__).parents[2] / "examples/shop.jmva")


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
    assert "paper" in text.splitlines()[0] and "--help" in text.splitlines()[0]
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_the_version():
    assert study("--version").stdout == f"qnumba {qn.__version__}\n"


def test_another_population():
    assert "All 66 mixes" in study("--jobs", "10").stdout


@pytest.mark.parametrize("arguments", [("--jobs", "0"), ("--jobs", "5", "--plot", "no/such.png")])
def test_mistakes_get_a_message(arguments, tmp_path):
    run = study(*arguments, folder=tmp_path)
    assert run.returncode and "python -m qnumba: " in run.stderr and "Traceback" not in run.stderr


def rows_of(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_solving_a_file(tmp_path):
    run = study("solve", SHOP, "--csv", "shop.csv", "--plot", "shop.png", folder=tmp_path)
    result, rows = qn.read_jmva(SHOP).solve(), rows_of(tmp_path / "shop.csv")
    assert run.stdout == f"{result}\n" and (tmp_path / "shop.png").read_bytes().startswith(
        b"\x89PNG"
    )
    assert [float(row["queue_length"]) for row in rows] == result.queue_length.ravel().tolist()
    assert float(rows[-1]["residence_time"]) == 4 * result.response_time[1, 3]


def test_a_what_if_with_awkward_names(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1", "@é", "-x", "007", "1e5", "TRUE", 'a,"b"', "2nd tier"]
    stations = [station(name, {"$\\x$": 1 / (1 + k)}) for k, name in enumerate(names)]
    Path("m.jmva").write_text(
        model({"$\\x$": 0.25}, stations, what_if("Arrival Rates", [1, 2, 5])), "utf-8"
    )
    _main(["solve", "m.jmva", "--csv", "m.csv", "--plot", "m.svg", "--method", "approximate"])
    lines, rows = capsys.readouterr().out.splitlines(), rows_of("m.csv")
    assert len(lines) == 5 and lines[-1].split()[2:] == ["inf", "=1+1", "(overloaded)"]
    assert [row["station"] for row in rows[:8]] == ["'" + name for name in names[:6]] + names[6:]
    assert rows[-1]["what_if"] == "5.0" and Path("m.svg").stat().st_size


def test_a_long_table_is_printed_whole(tmp_path, capsys):
    (path := tmp_path / "m.jmva").write_text(
        model({"a": 1}, [station(f"s{k}", {"a": 1}) for k in range(70)])
    )
    _main(["solve", str(path)])
    assert "s69" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [
        ["missing.jmva"],
        [__file__],
        [SHOP, "--method", "guess"],
        [SHOP, "--csv", "no/such.csv"],
        [SHOP, "--csv", SHOP],
    ],
)
def test_an_error_is_one_line(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        _main(["solve", *arguments])
    assert stop.value.code == 1 and len(capsys.readouterr().err.splitlines()) == 1
