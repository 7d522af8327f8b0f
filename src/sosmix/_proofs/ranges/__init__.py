"""The range of a quantity over all mixtures that the data allow."""
