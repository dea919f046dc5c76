"""Observations: the Series type, tables, par/tim files, stride fits and downloads. Private."""
