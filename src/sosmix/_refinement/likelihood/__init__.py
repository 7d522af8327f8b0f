"""Maximum likelihood from the relaxation's atoms: EM, covariance structures, and the search for K."""

from sosmix._refinement.likelihood.finishing import finish
from sosmix._refinement.likelihood.outliers import wild_rows
from sosmix._refinement.likelihood.result import Evidence, Search
from sosmix._refinement.likelihood.searching import search
from sosmix._refinement.likelihood.seeding import Seeder, kmeans_plus_plus_seeder
from sosmix._refinement.likelihood.structures import COVARIANCE_TYPES

__all__ = [
    "COVARIANCE_TYPES",
    "Evidence",
    "Search",
    "Seeder",
    "finish",
    "kmeans_plus_plus_seeder",
    "search",
    "wild_rows",
]
