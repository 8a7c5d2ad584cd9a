"""What every check shares: findings, statistics, trials, jobs and reports."""
