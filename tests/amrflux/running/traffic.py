"""Prints what each rank sends in a step, and its memory for fields.

mpiexec -n 4 python tests/amrflux/running/traffic.py blast [par=amr] [name=value ...]
"""

import json
import sys

import amrflux

STEPS = 4

if __name__ == "__main__":
    parameters = dict(word.split("=", 1) for word in sys.argv[2:])
    engine = amrflux.Simulation(sys.argv[1], **parameters)._engine
    ranks = engine.ranks
    ranks.messages = ranks.bytes_sent = 0
    for _ in range(STEPS):
        engine.step()
    own = {
        "blocks": len(engine.state.mesh.leaves),
        "messages": ranks.messages / STEPS,
        "sent_bytes": ranks.bytes_sent / STEPS,
        "field_bytes": engine.state.field.nbytes,
    }
    everyone = ranks.gather(own)
    if ranks.rank == 0:
        print(json.dumps({name: [rank[name] for rank in everyone] for name in own}))
