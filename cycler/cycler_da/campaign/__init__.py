"""Campaigns: many experiments from one file, run locally or on a cluster, and compared with a control."""
