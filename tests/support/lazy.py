"""Check that nothing is computed."""

import dask


def no_compute():
    def refuse(*_, **__):
        raise AssertionError("dask computed")

    return dask.config.set(scheduler=refuse)
