"""The one downloader with its cache and retries, the days and limits of an archive, and the checks of services."""
