"""From a start to the best mixture: EM, the search over K, errors and tests, and fits to moments alone."""
