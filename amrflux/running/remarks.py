"""Notes on what a run does that its user may not have meant."""

from pathlib import Path

from ..catalogue import builtin_setups
from ..loading.configuration import Configuration
from ..mesh.geometry.domain import Domain
from ..parameters import Values
from ..parameters.messages import printable


def _file_that_set(values: Values, name: str) -> Path | None:
    label, _, line = values.origin(name).rpartition(":")
    return Path(label).resolve() if label and line.isdecimal() else None


def inherited_roots(configuration: Configuration, domain: Domain) -> str:
    """A note if a user's file sets the depth, as FLASH's do, over the setup's own root grid."""
    values = configuration.values
    default = Path(printable(str(configuration.setup.directory / "default.par"))).resolve()
    file = _file_that_set(values, "lrefine_max")
    if file in (None, default) or file.parent in map(Path.resolve, builtin_setups().values()):
        return ""
    roots = [f"nblock{letter}" for letter in "xyz"[: domain.ndim]]
    roots = [n for n in roots if values[n] > 1 and _file_that_set(values, n) == default]
    if not roots:
        return ""
    depth = values["lrefine_max"]
    finest = (domain.roots[a] * domain.block[a] << (depth - 1) for a in range(domain.ndim))
    return (
        f"{values.origin('lrefine_max')} sets lrefine_max = {depth}, and the setup's default.par "
        f"sets {', '.join(f'{name} = {values[name]}' for name in roots)}, so the finest level is "
        f"{' x '.join(map(str, finest))} cells across. FLASH's default is one root block: "
        f"for that, add {' '.join(f'{name}=1' for name in roots)}"
    )
