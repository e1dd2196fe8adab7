"""What a user who comes from FLASH, or makes a first mistake, is told."""

import shlex

import pytest

import amrflux

DEEP = 'lrefine_max = 3\nrefine_var_1 = "dens"\n'


def test_a_run_that_nend_cuts_short_says_so_and_how_to_go_on(cli, tmp_path):
    (tmp_path / "flash.par").write_text("nend = 2\ntmax = 0.05\nnblockx = 2\n")
    status, text = cli("run", "sod", "--par", "flash.par", "-o", "a tube", "--quiet")
    assert status == 0 and "nend = 2 ended the run" in text and "before tmax = 0.05" in text
    status, text = cli(*shlex.split(text.splitlines()[-1])[1:])
    assert status == 0 and "ended the run" not in text
    assert amrflux.load(tmp_path / "a tube").time == 0.05


def test_a_typed_nend_gets_the_note_unless_quiet(cli):
    assert "nend = 1 ended the run" in cli("run", "sod", "nend=1")[1]
    assert cli("run", "sod", "nend=1", "--quiet") == (0, "")


def test_a_file_that_sets_the_depth_is_told_of_the_root_blocks_it_inherits(cli, tmp_path):
    (tmp_path / "flash.par").write_text(DEEP)
    status, text = cli("check", "sod", "--par", "flash.par")
    assert status == 0 and text.count("Note:") == 1
    assert "nblockx = 16" in text and "1024 cells across" in text and "add nblockx=1\n" in text
    assert "as fine as 1024" in text


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        (DEEP, "sod --par flash.par nblockx=1"),
        (DEEP + "nblockx = 16", "sod --par flash.par"),
        ("tmax = 0.1", "sod --par flash.par lrefine_max=2 refine_var_1=dens"),
        ("", "spreading_ring --par amr nxb=8 nyb=8"),
    ],
)
def test_root_blocks_that_were_chosen_get_no_note(cli, tmp_path, text, arguments):
    (tmp_path / "flash.par").write_text(text)
    status, said = cli("check", *arguments.split())
    assert status == 0 and "one root block" not in said
