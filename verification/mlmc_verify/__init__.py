"""Checks for mlmc-ref, and for other implementations of its schemes."""

from mlmc_verify.core.findings import Finding
from mlmc_verify.ports.python_checks import check_port, port_tests
from mlmc_verify.truth.exact import Exact, exact

__all__ = ["Exact", "Finding", "check_port", "exact", "port_tests"]
