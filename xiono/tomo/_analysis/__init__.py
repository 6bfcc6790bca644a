"""What is done with a finished image: validation, patches, statistics, regridding and sampling."""
