"""What users call. The classes follow scikit-learn, and `pipeline` does their work without it."""
