"""What a cluster's row says about its members. All of it follows from the members alone."""

import polars as pl

from spectrafuse_assets.formats.identifiers import text_keys
from spectrafuse_assets.formats.peptidoform import normalise
from spectrafuse_assets.store.partition import Kind

PEP, QVALUE = "posterior_error_probability", "global_qvalue"


def membership_columns(kind: Kind) -> list[str]:
    """What `rank` and `summarise` need of a member."""
    identification = ["peptidoform", PEP, QVALUE] if kind is Kind.IDENTIFIED else []
    return ["cluster_row", "usi", "project_accession", "misfit", *identification]


def rank(members: pl.DataFrame, kind: Kind) -> pl.DataFrame:
    """By cluster, and best member first."""
    merit: list[str | pl.Expr] = (
        [pl.col("misfit").fill_null(False), PEP, QVALUE]
        if kind is Kind.IDENTIFIED
        else [pl.lit(pl.Series(text_keys(members["usi"])))]
    )
    return members.sort(["cluster_row", *merit, "usi"], nulls_last=True)


def in_normal_form(members: pl.DataFrame) -> pl.DataFrame:
    """Members that were adopted, or taken in by format 1, stay as written on disk."""
    if "peptidoform" in members.columns and members["misfit"].has_nulls():
        return members.with_columns(peptidoform=normalise(members["peptidoform"]))
    return members


def summarise(ranked: pl.DataFrame, kind: Kind) -> pl.DataFrame:
    """One row per cluster, in order of `cluster_row`."""
    figures = {
        "representative_usi": pl.col("usi").first(),
        "member_count": pl.len().cast(pl.Int32),
    }
    if kind is Kind.IDENTIFIED:
        figures |= {
            "peptidoform": pl.col("peptidoform").first(),
            "best_pep": pl.col(PEP).min(),
            "best_qvalue": pl.col(QVALUE).min(),
        }
    clusters = ranked.group_by("cluster_row").agg(**figures).sort("cluster_row")
    datasets = (
        ranked.select("cluster_row", "project_accession")
        .unique()
        .sort("cluster_row", "project_accession")
        .group_by("cluster_row", maintain_order=True)
        .agg("project_accession")["project_accession"]
    )
    clusters = clusters.with_columns(
        source_datasets=datasets, project_count=datasets.list.len().cast(pl.Int16)
    )
    if kind is Kind.NOID:
        return clusters
    votes = ranked.group_by("cluster_row", "peptidoform").len()
    dominant = votes.group_by("cluster_row").agg(pl.col("len").max()).sort("cluster_row")["len"]
    return clusters.with_columns(purity=(dominant / clusters["member_count"]).cast(pl.Float32))
