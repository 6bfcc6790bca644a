"""Each ``load_*`` function, by the service that it asks."""
