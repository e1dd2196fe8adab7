"""The benchmark's arithmetic, on runs whose times and errors follow known laws."""

import shlex
import sys

import numpy as np
import pytest

from amrflux.loading.configuration import configure
from setups.spreading_ring.problem import ring_density

from . import speed
from .equal_error import NotBracketed, Rung, at_error
from .launch import run_peer
from .problems import LADDERS, PROBLEMS, ring_error


def rung(cells):
    return Rung(cells, 4 * (cells / 512) ** 3, 0.01 * (512 / cells) ** 0.8)


def test_a_power_law_is_recovered_from_no_more_runs_than_it_needs():
    ladder = map(rung, (512, 416, 320, 256))
    equal, fine, coarse = at_error(rung(350).error, ladder)
    assert equal == pytest.approx(rung(350))
    assert (fine.cells, coarse.cells, next(ladder).cells) == (416, 320, 256)


@pytest.mark.parametrize(("cells", "words"), [(600, "less accurate"), (200, "coarsest")])
def test_nothing_is_extrapolated(cells, words):
    with pytest.raises(NotBracketed, match=words):
        at_error(rung(cells).error, map(rung, (512, 256)))


@pytest.mark.parametrize("problem", LADDERS)
def test_a_ladder_starts_at_its_problems_mesh(problem):
    setup, *par = PROBLEMS[problem]
    values = configure(setup, par[-1] if par else None).values
    assert next(iter(LADDERS[problem])) == values["nxb"] * values["nblockx"]
    assert values["nxb"] == 32


def test_the_rings_error_is_relative():
    exact = ring_density(np.linspace(0.5, 2, 257)[1::2], 0.128)
    assert ring_error(np.outer([1.01, 0.97], exact)) == pytest.approx(0.02)


def printing(text):
    return shlex.join([sys.executable, "-c", f"print({text!r})"])


def test_athenas_closing_lines_are_read(tmp_path):
    lines = "time=0.1 cycle=495\ntlim=0.1 nlim=-1\nzone-cycles = 1000\ncpu time used  = 6.2e+01"
    assert run_peer(printing(lines), tmp_path) == {"steps": 495, "seconds": 62, "cell_updates": 1e3}


def test_each_peer_gets_its_own_ratios(monkeypatch, capsys):
    def time_ours(problem, directory, name, mesh=("nblockx=16",)):
        run = rung(32 * int(mesh[0].partition("=")[2]))._asdict()
        return run | {"cell_updates": 1, "unit_seconds": {"solver": 1}, "peak_memory_bytes": 0}

    monkeypatch.setattr(speed, "time_ours", time_ours)
    peers = {"rough": rung(256.0001).error, "fine": rung(600).error}
    options = [
        f"--peer=blast2d:{name}=" + printing(f'{{"seconds": 40, "error": {error}}}')
        for name, error in peers.items()
    ]
    speed.main(["blast2d", "--warm", *options])
    text = capsys.readouterr().out
    assert "rough: its time over ours: 10 " in text and "fine: its time over ours: 10 " in text
    assert "rough: its time over ours at equal error: 80 " in text
    assert "no time at equal error" in text and "fine: its time over ours at" not in text


@pytest.mark.parametrize("peers", [["blast2d=a", "blast2d=b"], ["blast2d:a"], ["nothing:a=b"]])
def test_bad_peers_are_refused(peers):
    with pytest.raises(SystemExit, match="2"):
        speed.main([f"--peer={peer}" for peer in peers])
