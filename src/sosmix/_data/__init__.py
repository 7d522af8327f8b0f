"""Rows of data: arrays, frames and files."""
