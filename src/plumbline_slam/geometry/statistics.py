"""Statistical gates."""

from scipy.special import chdtri


def chi_square_gate(dof: int, confidence: float = 0.999) -> float:
    """The chi-square that this share of inliers stay below, with `dof` degrees of freedom."""
    return float(chdtri(dof, 1.0 - confidence))
