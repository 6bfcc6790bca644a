"""Images that reach upwards: orbit planes, voxels, and the fit of the plasmasphere."""
