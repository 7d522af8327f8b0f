"""What is certain about a mixture: regions that must hold a component, and a ceiling on the likelihood."""
