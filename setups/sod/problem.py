"""Two uniform states meet at a plane (Sod 1978)."""

import numpy as np

from amrflux import Guards, Parameter, Points, Setup, State

from .riemann import RiemannSolution


class Sod(Setup):
    """A shock tube between any two states, at any angle, with its exact solution."""

    sim_rhoLeft = Parameter(1.0, "Density on the left", above=0)
    sim_uLeft = Parameter(0.0, "Velocity on the left, along the normal")
    sim_pLeft = Parameter(1.0, "Pressure on the left", above=0)
    sim_rhoRight = Parameter(0.125, "Density on the right", above=0)
    sim_uRight = Parameter(0.0, "Velocity on the right, along the normal")
    sim_pRight = Parameter(0.1, "Pressure on the right", above=0)
    sim_posn = Parameter(0.5, "Where the plane cuts the first axis that it is not parallel to")
    sim_xangle = Parameter(0.0, "Degrees from the x axis to the normal", minimum=0, maximum=180)
    sim_yangle = Parameter(90.0, "The same from y; in 2-D, 90 lets it follow from sim_xangle")

    def prepare(self) -> None:
        ndim = self.parameters["ndim"]
        normal = np.sin(np.radians([90 - self.sim_xangle, 90 - self.sim_yangle, 0]))
        if ndim > 1 and not normal[ndim - 1]:
            normal[ndim - 1] = np.sqrt(max(round(1 - normal @ normal, 15), 0))
        if abs(normal @ normal - 1) > 1e-3 or normal[ndim:].any():
            raise self.parameters.error("sim_xangle", f"with sim_yangle, no direction in {ndim}-D")
        self.normal = normal / np.linalg.norm(normal)
        left = self.sim_rhoLeft, self.sim_uLeft, self.sim_pLeft
        right = self.sim_rhoRight, self.sim_uRight, self.sim_pRight
        self.solution = RiemannSolution(left, right, self.parameters.get("gamma", 1.4))

    def exact_state(self, points: Points, time: float) -> State:
        along = [(c, n) for c, n in zip("123", self.normal, strict=True) if n]
        ahead = sum(n * getattr(points, f"x{c}") for c, n in along) - along[0][1] * self.sim_posn
        age = time - self.parameters["tinitial"]
        dens, vel, pres = self.solution.sample(ahead / age if age else np.copysign(np.inf, ahead))
        velocity = {f"vel{c}": n * vel for c, n in zip("xyz", self.normal, strict=True) if n}
        return {"dens": dens, **velocity, "pres": pres}

    def error_region(self, points: Points) -> bool:
        return points.geometry == "cartesian" and self.parameters.get("eos_type") == "gamma"

    def boundary_state(self, guards: Guards) -> State:
        return self.exact_state(guards, guards.time)
