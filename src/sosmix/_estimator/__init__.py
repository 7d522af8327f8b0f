"""The whole pipeline, for users: the estimator, its certificate, k-means starts and the order from projections."""
