"""Solving a relaxation, and reading its bound and its atoms."""
