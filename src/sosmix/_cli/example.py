"""`sosmix example`."""

from sosmix._cli.options import Output
from sosmix._cli.outputs import check_outputs, text_output

# Made-up fish of three ages: their number, then the means, standard deviations and correlation of length and mass.
_AGES = [(300, (14, 60), (1.8, 14), 0.7), (200, (22, 170), (2.2, 35), 0.75), (100, (31, 330), (2.4, 55), 0.6)]


def example(output: Output = "-") -> None:
    """Write a generated table of three clusters, as CSV."""
    check_outputs([output], [])

    import numpy as np

    rng = np.random.default_rng(0)
    groups = []
    for count, means, deviations, correlation in _AGES:
        mixing = np.linalg.cholesky([[1, correlation], [correlation, 1]])
        groups.append(rng.standard_normal((count, 2)) @ mixing.T * deviations + means)
    with text_output(output) as out:
        out.write("length_cm,mass_g\n")
        out.write("".join(f"{length:.2f},{mass:.1f}\n" for length, mass in rng.permutation(np.vstack(groups))))
