import pytest

from tests.docs.tutorial import follow


@pytest.mark.slow
def test_the_examples_work(tmp_path):
    reader = follow("eos.md", tmp_path)
    assert all("The first step works" in output for _, output in reader.outputs)
