"""Pictures of runs. Figures are made without pyplot, so they need no display and keep no state."""
