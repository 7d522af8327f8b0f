"""Maximum likelihood by EM: the one loop, and the component models that families hand out."""
