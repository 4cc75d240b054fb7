"""From the containers of callers to flat local arrays."""
