"""The run folder: run.json, the journal and the Parquet tables."""
