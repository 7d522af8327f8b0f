"""The search over K and the component models, from the relaxation's atoms to the chosen mixture."""

from sosmix._fit.search.outliers import wild_rows
from sosmix._fit.search.result import Evidence, Selection
from sosmix._fit.search.searching import finish, search
from sosmix._fit.search.seeding import Seeder, kmeans_plus_plus_seeder

__all__ = ["Evidence", "Seeder", "Selection", "finish", "kmeans_plus_plus_seeder", "search", "wild_rows"]
