"""The datasets of FLASH's HDF5 layout that describe the mesh and the parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from ..mesh.geometry.domain import Ints
from ..mesh.geometry.measures import block_bounds
from ..mesh.tree import OUTSIDE, Tree, face_direction

GROUP = "amrflux"  # holds all that FLASH's layout has no place for
_FLASH_VERSION = 9
_BEYOND_DOMAIN = -20  # in `gid`, this and anything below it stands for a boundary
_TAKEN = (GROUP, "gid", "coordinates", "localnp")
_KINDS = {"integer": int, "real": float, "logical": bool, "string": str}
_TYPES = {int: "i4", float: "f8", bool: "i4", str: "S"}


def dataset_name(variable: str) -> str:
    """No variable starts with an underscore, so this gives no two the same dataset."""
    return f"_{variable}" if variable in _TAKEN else variable


def write_layout(
    file: h5py.File,
    tree: Tree,
    names: Sequence[str],
    clock: Mapping[str, Any],
    parameters: Mapping[str, Any],
) -> None:
    """Everything but the fields. Blocks are in the order of `tree.curve`."""
    domain, curve = tree.domain, tree.curve
    bounds = block_bounds(domain, tree.level[curve], tree.index[curve])
    file["bounding box"] = bounds
    file["coordinates"] = bounds.mean(axis=2)
    file["block size"] = bounds[..., 1] - bounds[..., 0]
    file["refine level"] = tree.level[curve].astype(np.int32)
    file["node type"] = _node_types(tree)[curve].astype(np.int32)
    file["gid"] = _relatives(tree)[curve]
    width = max(4, *(len(dataset_name(name)) for name in names))
    file["unknown names"] = np.array([[dataset_name(name)] for name in names], f"S{width}")
    file["sim info"] = np.array(
        [(_FLASH_VERSION, "amrflux")], [("file format version", "i4"), ("flash version", "S80")]
    )
    # yt takes every FLASH block to be evenly spaced. A geometry that it does not know stops it.
    geometry = domain.geometry + " with log r: read it with amrflux.load" * domain.logarithmic
    shape: dict[str, Any] = {"geometry": geometry}
    for axis, letter in enumerate("xyz"):
        shape |= {f"n{letter}b": domain.block[axis], f"nblock{letter}": domain.roots[axis]}
        shape |= {f"{letter}min": domain.lower[axis], f"{letter}max": domain.upper[axis]}
    scalars = {key: shape[key] for key in ("nxb", "nyb", "nzb", "geometry")}
    scalars |= {"dimensionality": domain.ndim, "globalnumblocks": len(tree)}
    _write_tables(file, "scalars", {**clock, **scalars})
    # Readers merge the two kinds of table, and take these names as FLASH means them.
    meant = {*clock, *scalars, "unitsystem", "usecosmology"}
    given = {key.lower(): v for key, v in parameters.items() if key.lower() not in meant}
    _write_tables(file, "runtime parameters", given | shape)


def _node_types(tree: Tree) -> Ints:
    """1 for a leaf, 2 for the parent of a leaf, 3 for any other."""
    kinds = np.where(tree.is_leaf, 1, 3)
    above = tree.parent[tree.leaves]
    kinds[above[above >= 0]] = 2
    return kinds


def _relatives(tree: Tree) -> Ints:
    """Each node's neighbours across its faces, its parent and its children, counted from 1."""
    ndim, nodes = tree.domain.ndim, np.arange(len(tree))
    faces = [face_direction(ndim, *divmod(side, 2)) for side in range(2 * ndim)]
    children = np.where(tree.is_leaf[:, None], -1, tree.children(nodes))
    kin = np.column_stack([tree.neighbours[:, faces], tree.parent, children])
    number = np.empty(len(tree), np.int32)
    number[tree.curve] = nodes + 1
    absent = np.where(kin == OUTSIDE, _BEYOND_DOMAIN, -1)
    return np.where(kin >= 0, number[np.maximum(kin, 0)], absent).astype(np.int32)


def _write_tables(file: h5py.File, title: str, values: Mapping[str, Any]) -> None:
    def padded(text: str) -> bytes:
        return text.encode(errors="backslashreplace").ljust(80)

    for word, kind in _KINDS.items():
        rows: dict[str, Any] = {key: v for key, v in values.items() if type(v) is kind}
        if kind is int:  # FLASH's have 32 bits; larger ones are in our own header
            rows = {key: value for key, value in rows.items() if abs(value) < 2**31}
        names = np.array([padded(key) for key in rows], "S" if rows else "S80")
        column = np.array([padded(v) if kind is str else v for v in rows.values()], _TYPES[kind])
        table = np.empty(len(rows), [("name", names.dtype), ("value", column.dtype)])
        table["name"], table["value"] = names, column
        file[f"{word} {title}"] = table
