"""Folders of colour and depth series, as data sets and scanning apps lay them out."""
