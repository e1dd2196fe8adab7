"""What a run has gained and lost, and where its time has gone."""
