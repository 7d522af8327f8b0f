"""From rows or moments to a fit and its claims, for the estimators and the commands alike."""
