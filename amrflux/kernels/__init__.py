"""Tools for writing compiled kernels. docs/kernels.md explains them."""

from ._blocks import Blocks, Lanes, Rows, geometry, in_use, lanes, lanes_along, primitives, side_faces, touches, lane_max, lane_sum
from ._indices import AREA, CARRY, CURVATURE, DENS, EDGE_WEIGHT, EINT, ENER, FACE_LEVER, FLARE, GUARD, INSIDE, INV_GAP, INV_LEVER, INV_SCALE, INV_SPAN, INV_VOLUME, INV_WIDTH, LEVER, MESH_SPEED, MOM, PRES, SCALARS, SCALE, SKEW, VEL, VOLUME, WALL
from ._rows import rows, singly
from ._threads import inline, kernel, routine, threaded
from ._vectors import any_lane, splat, sqrt, where

__all__ = ['Blocks', 'Lanes', 'Rows', 'geometry', 'in_use', 'lanes', 'lanes_along', 'primitives', 'side_faces', 'touches', 'lane_max', 'lane_sum', 'AREA', 'CARRY', 'CURVATURE', 'DENS', 'EDGE_WEIGHT', 'EINT', 'ENER', 'FACE_LEVER', 'FLARE', 'GUARD', 'INSIDE', 'INV_GAP', 'INV_LEVER', 'INV_SCALE', 'INV_SPAN', 'INV_VOLUME', 'INV_WIDTH', 'LEVER', 'MESH_SPEED', 'MOM', 'PRES', 'SCALARS', 'SCALE', 'SKEW', 'VEL', 'VOLUME', 'WALL', 'rows', 'singly', 'inline', 'kernel', 'routine', 'threaded', 'any_lane', 'splat', 'sqrt', 'where']
