"""The job: its keys, its files, its `where` clause and its limits."""

from clustering.job.keys import Job, ScoreJob

__all__ = ["Job", "ScoreJob"]
