"""Cooling on a fixed multiple of the orbital time (Gammie 2001)."""

import numpy as np

from amrflux import Cells, Parameter, Unit


class BetaCooling(Unit):
    """de/dt = −(e − e₀) Ω / β for the internal energy per mass, integrated exactly over a step."""

    title = "β cooling"
    requires = ("gravity",)

    cool_beta = Parameter(1.0, "Cooling time, times the Keplerian Ω", above=0, maximum=1e300)
    cool_target = Parameter(
        1.0, "e₀ over the initial internal energy at that place", minimum=0, maximum=1e300
    )

    def prepare(self) -> None:
        if not self.simulation.unit("eos").has_energy:
            raise self.parameters.error("cool_beta", "this equation of state has no energy to cool")
        self._gm = self.simulation.unit("gravity").central_gm()

    def after_step(self, cells: Cells, dt: float) -> None:
        rate = cells.memo("rate", lambda: np.sqrt(self._gm / cells.cylindrical_radius**3))
        initial = cells.memo("eint", lambda: self.simulation.initial_state(cells)["eint"])
        target, left = self.cool_target * initial, np.exp(-dt * (rate / self.cool_beta))
        cells["eint"] = target + left * (cells["eint"] - target)
