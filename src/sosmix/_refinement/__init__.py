"""From atoms to a fitted mixture: refinement, and the choice of the number of components."""
