"""The coordinator hands out a job's runs, and workers do them: threads, or Ray actors."""
