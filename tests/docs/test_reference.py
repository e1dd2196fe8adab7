"""docs/parameters.md is what the declarations say."""

from amrflux.reference import reference_page


def test_the_parameter_reference_is_current(pytestconfig):
    page = (pytestconfig.rootpath / "docs/parameters.md").read_text("utf-8")
    assert page == reference_page(), "run: python -m amrflux.reference > docs/parameters.md"
    assert all(f"| `{name}` |" in page for name in ("tmax", "cfl", "sim_tauEnd"))
