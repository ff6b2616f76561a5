"""`field = "files"`: `spectral` on an ensemble that someone else has sampled.

sampling         measures each file
schwinger_dyson  measures identities that hold if the run file states the ensemble's action
action_check     judges them
copies, sectors  the other checks of the analysis
"""
