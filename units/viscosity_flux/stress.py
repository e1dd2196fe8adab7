"""The viscous stress at face centres, in any orthogonal coordinates.

T = 2 ν e + (ζ − 2ν/3) (∇·v) I, with the rate of strain (Batchelor 1967)

    e_jj = ∂v_j/∂s_j + Σ_k v_k ∂ ln h_j/∂s_k
    2 e_jk = h_j ∂(v_j/h_j)/∂s_k + h_k ∂(v_k/h_k)/∂s_j

for lengths s and scale factors h. In this form solid rotation gives no stress. A derivative along
a face is the mean of those in its two cells, as in Edgar (2006).
"""

from typing import Any

from amrflux import Floats
from amrflux.kernels import (
    CURVATURE,
    DENS,
    ENER,
    FACE_LEVER,
    INV_GAP,
    INV_SCALE,
    INV_SPAN,
    MOM,
    SCALE,
    VEL,
    Blocks,
    Lanes,
    Rows,
    axes,
    fma,
    geometry,
    inline,
    lanes,
    lanes_along,
    primitives,
    routine,
    rows,
    splat,
    threaded,
)

_STRETCH, SCRATCH_ROWS = 0, 3  # scratch rows for e_jj
_NONE = -0.0  # unlike 0.0, adding it compiles to nothing


@inline
def _bend(blocks: Blocks, geo: Rows, j: int, k: int, i: int) -> Lanes:
    """∂ ln h_j/∂s_k. Along r it is taken at the centroid, so that v ∝ r has no shear at r = 0."""
    radial = k == 0 and (blocks.flared == 2 or j == blocks.azimuth)
    centroid = INV_SCALE + (1 if blocks.flared == 2 else j)
    return geo[centroid if radial else CURVATURE + j + k - 1, i]


@routine
def _at_centres(blocks: Blocks, q: Rows, geo: Rows, margin: int, work: Rows) -> None:
    curved, nvel = blocks.curved, blocks.nvel
    for j in range(3):
        if j >= nvel and not (curved and blocks.azimuth >= j):
            continue
        s, varies = blocks.step[j], j < blocks.ndim
        for i in lanes(blocks, margin + 1):
            stretch = splat(_NONE)
            if varies:
                stretch = (q[VEL + j, i + s] - q[VEL + j, i - s]) * geo[INV_SPAN + j, i]
            for k in axes(min(j, min(nvel, blocks.flared))):
                stretch = fma(q[VEL + k, i], _bend(blocks, geo, j, k, i), stretch)
            work[_STRETCH + j, i] = stretch


@inline
def _along_face(blocks: Blocks, q: Rows, geo: Rows, a: int, k: int, i: int) -> Lanes:
    """h_a ∂(v_a/h_a)/∂s_k, summed over the two cells of a face across the axis a."""
    s, v, span, below = blocks.step[k], q + (VEL + a), geo + (INV_SPAN + k), i - blocks.step[a]
    if k < a and k < blocks.flared:  # h_a varies along k, in the same way in both cells
        ahead = (v[0, below + s] + v[0, i + s]) * geo[INV_SCALE + a, i + s]
        behind = (v[0, below - s] + v[0, i - s]) * geo[INV_SCALE + a, i - s]
        return (ahead - behind) * (span[0, i] * geo[SCALE + a, i])
    first, second = v[0, below + s] - v[0, below - s], v[0, i + s] - v[0, i - s]
    if a < blocks.flared:
        return first * span[0, below] + second * span[0, i]
    return (first + second) * span[0, i]


@inline
def _normal_stress(options: Any, dens: Lanes, shear: Lanes, own: Lanes, others: Lanes) -> Lanes:
    """ρ T_jj, given ρν, e_jj and twice the sum of the other e_kk."""
    stress = shear * fma(4.0, own, -others) * (1 / 3)
    return fma(dens * options.zeta, fma(0.5, others, own), stress) if options.zeta else stress


@routine
def _on_faces(
    blocks: Blocks,
    b: int,
    options: Any,
    margin: int,
    a: int,
    nu: Rows,
    varies: bool,
    nu_on_faces: Rows,
    is_given: bool,
    work: Rows,
    flux: Rows,
) -> None:
    q, geo, s = primitives(blocks, b), geometry(blocks, b), blocks.step[a]
    nvel, flared = blocks.nvel, a < blocks.flared
    for i in lanes_along(blocks, margin, a, 0, 1):
        # Beside much denser gas, the plain mean would drag a thin cell faster than any step allows.
        # Twice the lesser density is the limit of the harmonic mean, which is right at a contact.
        below, above = q[DENS, i - s], q[DENS, i]
        twice = min(below + above, 4 * min(below, above))
        shear = 0.5 * (nu[0, i - s] + nu[0, i]) if varies else splat(options.nu)
        if is_given:
            shear = nu_on_faces[a, i]
        if not options.dynamic:
            shear = 0.5 * shear * twice
        below, above, gap = q[VEL + a, i - s], q[VEL + a, i], geo[INV_GAP + a, i]
        stretch, others = (above - below) * gap, splat(_NONE)
        for k in axes(min(a, blocks.flared)):
            mean = 0.5 * (q[VEL + k, i - s] + q[VEL + k, i])
            stretch = fma(mean, _bend(blocks, geo, a, k, i), stretch)
        for j in axes(max(nvel, blocks.azimuth + 1)):
            if j != a:
                others += work[_STRETCH + j, i - s] + work[_STRETCH + j, i]
        normal = _normal_stress(options, 0.5 * twice, shear, stretch, others)
        stress = options.weight[4 * a] * normal
        flux[MOM + a, i] -= stress
        power = stress * (below + above)
        for j in axes(nvel):
            if j == a:
                continue
            below, above, scale = q[VEL + j, i - s], q[VEL + j, i], splat(1.0)
            if flared and a < j:
                below, above = below * geo[INV_SCALE + j, i - s], above * geo[INV_SCALE + j, i]
                scale = geo[FACE_LEVER + 3 * a + j, i]
            strain = (above - below) * scale * gap
            if j < blocks.ndim:
                strain = fma(0.5, _along_face(blocks, q, geo, a, j, i), strain)
            stress = options.weight[3 * a + j] * shear * strain
            flux[MOM + j, i] -= stress
            power += stress * scale * (below + above)
        if blocks.has_energy:
            flux[ENER, i] = fma(-0.5, power, flux[ENER, i])


@routine
def _geometric_source(
    blocks: Blocks,
    b: int,
    options: Any,
    margin: int,
    nu: Rows,
    varies: bool,
    work: Rows,
    source: Rows,
) -> None:
    """The force −ρ Σ_k T_kk ∂ ln h_k/∂s_j: in polar coordinates, −ρ T_φφ / r."""
    q, geo = primitives(blocks, b), geometry(blocks, b)
    last = blocks.azimuth
    for i in lanes(blocks, margin):
        dens, shear = q[DENS, i], nu[0, i] if varies else splat(options.nu)
        if not options.dynamic:
            shear *= dens
        for k in range(1, last + 1):
            others = splat(_NONE)
            for j in axes(max(blocks.nvel, last + 1)):
                if j != k:
                    others += work[_STRETCH + j, i]
            normal = _normal_stress(options, dens, shear, work[_STRETCH + k, i], 2 * others)
            stress = options.weight[4 * k] * normal
            for j in axes(min(k, min(blocks.flared, blocks.nvel))):
                source[MOM + j, i] = fma(-stress, geo[CURVATURE + j + k - 1, i], source[MOM + j, i])


@threaded
def add_stress(
    b: int,
    thread: int,
    blocks: Blocks,
    options: Any,
    margin: int,
    viscosity: Floats,
    on_faces: Floats,
    scratch: Floats,
    terms: Floats,
) -> None:
    """Add −ρT to the momentum fluxes, and its work to the energy's.

    Row 0 of `viscosity` is ν in each cell; if that array is empty, ν is the options' constant.
    A face takes the mean of its two cells, unless `on_faces` has a row of ν for each axis.
    """
    work, nu, varies = rows(scratch, thread), rows(viscosity, b), len(viscosity) > 0
    _at_centres(blocks, primitives(blocks, b), geometry(blocks, b), margin, work)
    given, is_given = rows(on_faces, b), len(on_faces) > 0
    for axis in range(blocks.ndim):
        flux = rows(terms, b) + axis * blocks.nvar
        _on_faces(blocks, b, options, margin, axis, nu, varies, given, is_given, work, flux)
    if blocks.curved:
        source = rows(terms, b) + blocks.ndim * blocks.nvar
        _geometric_source(blocks, b, options, margin, nu, varies, work, source)
