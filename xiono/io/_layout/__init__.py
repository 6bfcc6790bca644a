"""Records and maps, laid out as lazy Datasets.

A reader of tracks describes its columns as a `Product`, turns the user's files into sources, and calls `lay_out_tracks`.
"""
