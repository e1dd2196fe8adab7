import pytest

from tests.docs.tutorial import follow


def read(tmp_path, *blocks):
    page = tmp_path / "page.md"
    page.write_text("".join(f"Some words.\n\n{block}\n```\n\n" for block in blocks))
    return follow(page, tmp_path)


def test_files_commands_and_code_are_taken_in_order(tmp_path):
    reader = read(
        tmp_path,
        "```python\n# work/sum.py\ntotal = 1",
        "```python\n# work/sum.py, continued\nprint('the total is', total + 2, 'now')",
        "```sh\ncd work",
        "```console\n$ python sum.py | tee result\nthe   total ... 3",
        "<!-- not run: it fails -->\n```sh\nfalse",
        "```text\nfalse",
        "```python\nwords = open('result').read().split()",
        "```python\ntotal = int(words[3])",
    )
    assert reader.names["total"] == 3
    assert reader.output("sum.py") == "the total is 3 now\n"


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```sh\nfalse\ntrue", "page.md:3: false"),
        ("```console\n$ echo 2\n3", "does not print '3'"),
        ("```console\necho 2", "starts with"),
        ("```python\nassert 1 > 2, 'wrong'", "wrong"),
        ("```bsah\ntrue", "'bsah' block"),
        ("  ```sh\nfalse", "indented"),
    ],
)
def test_a_faulty_page_fails(tmp_path, block, complaint):
    with pytest.raises(AssertionError, match=complaint):
        read(tmp_path, block)
