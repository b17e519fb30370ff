"""The wire models, shared by the service and its client."""
