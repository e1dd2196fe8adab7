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


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run sod flash.par", "amrflux run SETUP --par FILE"),
        ("check flash.par", "amrflux check SETUP --par FILE"),
        ("run sod -par_file flash.par", "amrflux run SETUP --par FILE"),
        ("restart runs/sod --par flash.par", "from the checkpoint"),
        ("run sod tmax = 0.1", "no spaces"),
        ("run sod --tmax 0.1", "write tmax=VALUE"),
        ("study sod --cfl=0.1", "write cfl=VALUE"),
        ("run sod --thread 1", "--threads"),
    ],
)
def test_a_slip_in_the_command_line_gets_advice(cli, arguments, advice):
    status, text = cli(*arguments.split())
    assert status == 2 and advice in text


def test_the_values_of_options_are_not_taken_for_slips(cli, tmp_path):
    assert cli("run", "sod", "--par=toro1.par", "-qo", "first", "nend=0")[0] == 0
    assert cli("run", "--output", "--odd", "--par", "toro1.par", "sod", "nend=0")[0] == 0
    assert (tmp_path / "--odd" / "resolved.par").is_file()
    assert cli("run", "-h", "--tmax")[1].startswith("Usage")


def test_a_setup_in_place_of_its_run_is_pointed_to_the_run(cli):
    assert cli("run", "sod", "nend=0")[0] == 0
    for command in ("restart", "plot"):
        status, text = cli(command, "sod")
        assert status == 2 and "did you mean runs/sod?" in text


def test_var_takes_a_list(cli):
    assert cli("run", "sod", "nend=0")[0] == 0
    status, text = cli("diff", "runs/sod", "runs/sod", "--var", "dens,pres", "--var", "eint")
    assert status == 0
    assert [line.split()[0] for line in text.splitlines()[1:4]] == ["dens", "pres", "eint"]


def test_check_says_why_the_step_is_below_every_limit(cli):
    assert "limits combine" not in cli("check", "sod")[1]
    assert "limits combine" in cli("check", "sod", "units=+conduction", "cond_kappa=1e-3")[1]
