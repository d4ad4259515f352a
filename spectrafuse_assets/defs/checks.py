"""Asset checks. They report on the published files; a round is also checked before its commit."""

from collections.abc import Iterator

import dagster as dg

from spectrafuse_assets.defs.logs import failing_plainly, logging_progress
from spectrafuse_assets.defs.partitions import datasets_of_run
from spectrafuse_assets.defs.resources import SpectraFuseResource
from spectrafuse_assets.steps.checks import Audit, Finding
from spectrafuse_assets.store.home import Home

_SPECS = [
    dg.AssetCheckSpec(name, asset=asset, description=description)
    for name, asset, description in [
        (
            "rows_accounted_for",
            "psm_membership",
            "Rows read = members added + already present + rejected.",
        ),
        ("usis_unique", "psm_membership", "No spectrum is a member twice."),
        ("few_rejects", "psm_membership", "Warns if over 25% of the target rows are rejects."),
        (
            "referential_integrity",
            "cluster_metadata",
            "Cluster IDs are unique, every member has its cluster, and the counts agree.",
        ),
        ("purity", "cluster_metadata", "Warns if the mean purity of clusters is below 90%."),
        ("msp_matches_db", "msp_library", "The MSP holds the DB's clusters."),
    ]
]
_WARNINGS = {"few_rejects", "purity"}


@dg.multi_asset_check(specs=_SPECS, can_subset=True)
def round_checks(
    context: dg.AssetCheckExecutionContext, spectrafuse: SpectraFuseResource
) -> Iterator[dg.AssetCheckResult]:
    with failing_plainly(spectrafuse.root()), logging_progress(context.log):
        audit = Audit(Home.open(spectrafuse.root()), datasets_of_run(context.run, context.instance))
        for spec in _SPECS:
            if spec.key in context.selected_asset_check_keys:
                yield _result(spec, getattr(audit, spec.name)())


def _result(spec: dg.AssetCheckSpec, finding: Finding) -> dg.AssetCheckResult:
    severity = dg.AssetCheckSeverity
    return dg.AssetCheckResult(
        asset_key=spec.asset_key,
        check_name=spec.name,
        passed=not finding.faults,
        severity=severity.WARN if spec.name in _WARNINGS else severity.ERROR,
        description="\n".join(finding.faults) or None,
        metadata=finding.figures,
    )


CHECKS = [round_checks]
