"""The Stopwise service: intake, store, routes, integrations, web page and command line."""
