import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amrflux.errors import InputError
from amrflux.parameters import Assignment, from_arguments, parse_text, read_file
from amrflux.parameters.reader import LARGEST_FILE

TEXT = '# Löhner… "quoted"\n\n\tcfl\t=\t0.8\t# Courant\nbasenm="run #1" # été\n'


def read_bytes(folder, data):
    path = folder / "run.par"
    path.write_bytes(data)
    return read_file(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"],
)
def test_resaved_files_read_the_same(tmp_path, encoding, line_end):
    assert read_bytes(tmp_path, TEXT.replace("\n", line_end).encode(encoding)) == [
        Assignment("cfl", "0.8", f"{tmp_path / 'run.par'}:3"),
        Assignment("basenm", "run #1", f"{tmp_path / 'run.par'}:4"),
    ]


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("a = word#comment", "word"),
        ('a = ""', ""),
        ('a = "say ""hi"""', 'say "hi"'),
        ("a = 'single'", "single"),
        ("a = “curly”", "curly"),
        (r'a = "C:\new\table"', r"C:\new\table"),
        (r'a = e"two\nlines"', "two\nlines"),
        ("\ufeffa\xa0=\xa01\x1a", "1"),
        ("a =" + " " * 80 + "12345", "12345"),
    ],
)
def test_values(line, value):
    assert parse_text(line, "f") == [Assignment("a", value, "f:1")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cfl 0.8", "expected name=value"),
        ("[hydro]", "expected name=value"),
        ("= 1", "expected name=value"),
        ("cfl = # later", "missing"),
        ("! cfl = 1", "starts with #"),
        ("basenm = run ! name", "starts with #"),
        ("basenm = run // name", "starts with #"),
        ("basenm = run cfl = 1", "one assignment a line"),
        ('basenm = "run', "quotes do not match"),
        ('basenm = "run" 2', "after the closing quote"),
        (r'basenm = e"\q"', "escapes"),
        (r'basenm = e"\x1"', "escapes"),
    ],
)
def test_every_bad_line_is_reported(line, cause):
    with pytest.raises(InputError, match=f"f:2: .*{cause}.*\nf:4: "):
        parse_text(f"a = 1\n{line}\nb = 2\n{line}", "f")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        pytest.param('a = "été"'.encode("cp1252"), ":1: .*save the file as UTF-8", id="code page"),
        pytest.param(b"\x89HDF\r\n\x1a\n" + bytes(64), "not a text file", id="binary"),
        pytest.param("a = 12".encode("utf-16")[:-1], "damaged", id="cut short"),
        pytest.param(b"#" * (LARGEST_FILE + 1), "the limit is 1 MiB", id="oversized"),
        pytest.param(b"", "is empty", id="empty"),
        pytest.param(b"x\n" * 1000, "only 20 faults", id="many faults"),
    ],
)
def test_unusable_files(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, data)


@pytest.mark.parametrize("name", ["missing.par", "."])
def test_unreadable_paths(tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        read_file(tmp_path / name)


def test_arguments_have_no_comments():
    assignments = from_arguments(["a=x#1=2", 'b="two words"', "c=", "units=+cooling"])
    assert [a.value for a in assignments] == ["x#1=2", "two words", "", "+cooling"]
    with pytest.raises(InputError, match="command line: cfl: expected name=value"):
        from_arguments(["cfl"])


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text(alphabet="ae1\"'\\x#=! \t“”\x1b\udce9") | st.text())
def test_a_line_is_read_or_refused_but_never_skipped(value):
    try:
        assert parse_text(f"key = {value}", "f")[0].name == "key"
    except InputError as error:
        assert all(line.isprintable() and "f:" in line for line in str(error).split("\n"))
