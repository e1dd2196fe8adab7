"""The rotating frame and orbital advection."""
