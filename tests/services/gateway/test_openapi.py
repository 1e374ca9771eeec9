"""Schemathesis sends what the OpenAPI document allows, and much that it doesn't."""

import os
import subprocess
import sys

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def test_no_request_breaks_the_gateway_or_its_document(site, tmp_path):
    """For a longer run, set FUZZ_EXAMPLES and FUZZ_SEED."""
    options = {
        "checks": ",".join(CHECKS),
        "phases": "examples,fuzzing",
        "max-examples": os.environ.get("FUZZ_EXAMPLES", 4),
        "seed": os.environ.get("FUZZ_SEED", 1),
        "exclude-operation-id": "watch",  # whose response doesn't end
        "suppress-health-check": "all",
        "generation-database": "none",
        "request-timeout": 180,
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{site.url}/openapi.json"]
    command += [f"--{name}={value}" for name, value in options.items()]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "passed" in result.stdout
