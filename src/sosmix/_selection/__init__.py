"""The search over K and the component models, from the relaxation's atoms to the chosen mixture."""

from sosmix._selection.finishing import finish
from sosmix._selection.outliers import wild_rows
from sosmix._selection.result import Evidence, Selection
from sosmix._selection.searching import search
from sosmix._selection.seeding import Seeder, kmeans_plus_plus_seeder

__all__ = ["Evidence", "Seeder", "Selection", "finish", "kmeans_plus_plus_seeder", "search", "wild_rows"]
