"""The mixture closest to a given measure, by minimising the distance itself."""
