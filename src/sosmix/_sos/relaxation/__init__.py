"""The Moment-SOS relaxations, written as programs for the solver."""
