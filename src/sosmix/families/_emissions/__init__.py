"""What EM and the search need of each family: its statistics, its M step, and the models to choose among."""
