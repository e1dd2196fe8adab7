"""Labels say which way a velocity points."""

import pytest

from amrflux.mesh.geometry.domain import Domain
from amrflux.plotting.planes import variable_label


@pytest.mark.parametrize(
    ("geometry", "name", "label"),
    [
        ("cartesian", "vely", "vely"),
        ("polar", "velx", "velx (along r)"),
        ("polar", "vely", "vely (along φ)"),
        ("cylindrical", "vely", "vely (along z)"),
        ("spherical", "vely", "vely (along θ)"),
        ("polar", "a$b", r"a\$b"),
    ],
)
def test_velocities_on_curved_meshes_name_their_axis(geometry, name, label):
    domain = Domain(geometry, 2, (1, 0, 0), (2, 1, 1), (4, 4, 1), (1, 1, 1), (False,) * 3)
    assert variable_label(domain, name) == label
