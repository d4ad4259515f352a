"""The DBs of an output folder, as `run` and `status` show them."""

from typing import Any

from spectrafuse_assets.cli.common import print_table, say
from spectrafuse_assets.store.partition import Kind
from spectrafuse_assets.store.snapshot import Snapshot
from spectrafuse_assets.store.summary import totals


def describe_databases(head: Snapshot) -> list[dict[str, Any]]:
    return [
        {
            "kind": kind.value,
            **totals(head.partitions(kind))._asdict(),
            "path": str(head.home.root / kind.db_folder),
            "library": str(head.home.root / kind.msp_folder),
        }
        for kind in Kind
        if head.partitions(kind)
    ]


def print_databases(databases: list[dict[str, Any]]) -> None:
    for each in databases:
        kind = Kind(each["kind"])
        quality = "Purity" if kind is Kind.IDENTIFIED else "Quality"
        counts = [each[name] for name in ("partitions", "members", "clusters")]
        shares = [each[name] for name in ("reduction", "clustered", "purity")]
        print_table(
            ["Partitions", "Members", "Clusters", "Reduction", "Clustered", quality],
            [[*counts, *(None if share is None else f"{share:.1%}" for share in shares)]],
            title=f"The {kind.label} DB",
        )
        say(f"Cluster DB: {each['path']}\nLibrary:    {each['library']}")
