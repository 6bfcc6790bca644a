"""What xiono itself saves: data in the common model, and catalogues."""

from xiono.io._stores._catalog import Record, Store, event_name, is_catalog, is_pass, time_of
from xiono.io._stores._netcdf import saved_attrs
from xiono.io._stores._passes import packed, write_blank
from xiono.io._stores._summary import open_catalog, write_summary
from xiono.io._stores._zarr import check_new_store, is_zarr, open_result, open_saved, to_zarr

__all__ = [
    "Record",
    "Store",
    "check_new_store",
    "event_name",
    "is_catalog",
    "is_pass",
    "is_zarr",
    "open_catalog",
    "open_result",
    "open_saved",
    "packed",
    "saved_attrs",
    "time_of",
    "to_zarr",
    "write_blank",
    "write_summary",
]
