"""The settings and the partitions of a reclustering, and its commit."""

from collections import defaultdict
from collections.abc import Sequence

from spectrafuse_assets.clustering.scoring import fallback_warning
from spectrafuse_assets.errors import InputError, StoreError
from spectrafuse_assets.formats.names import UNKNOWN, instrument_key, species_key
from spectrafuse_assets.maintenance.correction import Correction, correct, with_environment
from spectrafuse_assets.maintenance.recluster.group import Reclustering
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.progress import track
from spectrafuse_assets.settings import Options, Settings, parse
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.partition import Kind, Partition
from spectrafuse_assets.store.retired import save_retired
from spectrafuse_assets.store.snapshot import Snapshot, near_matches


def recluster(
    home: Home,
    options: Options,
    *,
    species: Sequence[str] = (),
    instrument: Sequence[str] = (),
    charge: Sequence[int] = (),
    dry_run: bool = False,
) -> Correction:
    """`options` are what the user gave. The DB's own settings hold for the rest."""
    chosen, run_settings = with_environment(options)

    def plan(head: Snapshot) -> tuple[list[Partition], dict[Kind, Settings]]:
        partitions = _partitions(head, run_settings.identified, species, instrument, charge)
        return partitions, _settings(head, partitions, chosen)

    plan(Snapshot.head(home))  # a mistake is refused before a folder is migrated for it
    return correct(home, run_settings, lambda head: _round(head, *plan(head)), dry_run=dry_run)


def _partitions(
    head: Snapshot,
    identified: bool | None,
    species: Sequence[str],
    instrument: Sequence[str],
    charge: Sequence[int],
) -> list[Partition]:
    kind = None if identified is None else Kind.IDENTIFIED if identified else Kind.NOID
    stored = chosen = [record.partition for record in head.partitions(kind)]
    if not stored:
        raise StoreError(f"{head.home.root} has no {f'{kind.label} ' if kind else ''}clusters")
    keys = {"species": species_key, "instrument": instrument_key, "charge": str}
    for (field, key), wanted in zip(keys.items(), (species, instrument, charge), strict=True):
        names = sorted({str(getattr(each, field)) for each in stored})
        for name in map(str, wanted):
            if key(name) not in map(key, names):
                known = near_matches(name, [each for each in names if each])
                raise InputError(f"{head.home.root} has no {field} {name!r}. {known}")
        allowed = {key(str(name)) for name in wanted or names}
        chosen = [each for each in chosen if key(str(getattr(each, field))) in allowed]
    if not chosen:
        raise InputError(
            f"{head.home.root} has no partition of that species, instrument and charge"
        )
    return chosen


def _settings(
    head: Snapshot, partitions: list[Partition], options: Options
) -> dict[Kind, Settings]:
    kinds = [kind for kind in Kind if any(each.kind is kind for each in partitions)]
    settings = {}
    for kind in kinds:
        stored, own = head.manifest.settings[kind], dict(options)
        if kind is Kind.NOID and own.get("strategytype") == "best":
            if kinds == [kind]:
                raise InputError(
                    "strategytype 'best' ranks by PEP, which spectra without identifications do "
                    "not have: use most, bin or average"
                )
            del own["strategytype"]
        settings[kind] = new = parse(Settings, stored.overridden(own))
        changed = [name for name, value in stored if getattr(new, name) != value]
        if changed and not all(record.partition in partitions for record in head.partitions(kind)):
            raise InputError(
                f"{', '.join(changed)} would change for only some partitions, but a DB has one "
                "set of settings. Leave out --species, --instrument and --charge to change it."
            )
    return settings


def _round(
    head: Snapshot, partitions: list[Partition], settings: dict[Kind, Settings]
) -> Correction:
    groups = defaultdict(list)
    for partition in partitions:
        skips = settings[partition.kind].skip_instrument
        together = partition.model_copy(update={"instrument": ""}) if skips else partition
        groups[together.identity].append(head.log_view(partition))
    first = next(iter(settings.values()))
    with Draft(head) as draft, track("Reclustering", len(groups)) as advance:
        work = Reclustering(draft, Runner(first.thread_count, first.scheduler))
        for views in groups.values():
            work.recluster(views, settings[views[0].partition.kind])
            advance(1)
        retired = sum(map(len, work.retired))
        record = draft.record(
            "recluster", first, clusters_changed=work.counts["changed"], clusters_retired=retired
        )
        save_retired(head.home, draft.number, work.retired)
        draft.commit(record, settings)

    warnings = list(filter(None, [fallback_warning(work.counts["fallbacks"])]))
    remedy = "were adopted or taken in by the first release. `run --replace` reads them anew."
    if count := work.counts["unknown_instruments"]:
        warnings.append(f"{count:,} members go under the instrument {UNKNOWN}, since they {remedy}")
    if count := work.counts["uncorrected"]:
        warnings.append(f"{count:,} members keep their observed precursor, since they {remedy}")
    return Correction(record, warnings)
