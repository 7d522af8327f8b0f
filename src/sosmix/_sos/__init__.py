"""The paper's method: Moment-SOS relaxations, their solver, and the bounds and atoms that they give."""
