"""`spectrafuse withdraw`: a round that takes datasets out."""

from collections.abc import Collection, Sequence

from spectrafuse_assets.errors import InputError
from spectrafuse_assets.library.publishing import writing
from spectrafuse_assets.maintenance import purging
from spectrafuse_assets.maintenance.correction import Correction, correct, with_environment
from spectrafuse_assets.parallel import Runner
from spectrafuse_assets.settings import Options, Settings
from spectrafuse_assets.store.commit import Draft
from spectrafuse_assets.store.home import Home
from spectrafuse_assets.store.removal import adopted_projects, dataset_names, remove_datasets
from spectrafuse_assets.store.retired import save_retired
from spectrafuse_assets.store.snapshot import Snapshot, near_matches


def withdraw(
    home: Home,
    names: Sequence[str],
    *,
    purge: bool = False,
    dry_run: bool = False,
    options: Options | None = None,
) -> Correction:
    """With `purge`, the datasets may also be withdrawn already, or in rolled-back rounds alone."""
    names = sorted(set(names))
    _, settings = with_environment(options)
    check_names(Snapshot.head(home), names, purge=purge)

    def make_round(head: Snapshot) -> Correction:
        check_names(head, names, purge=purge)
        plan = purging.plan(head, names) if purge else purging.Plan(frozenset(), ())
        correction = _withdrawal(head, names, settings, plan.sources)
        return correction._replace(rounds_removed=plan.rounds)

    if not purge or dry_run:
        return correct(home, settings, make_round, dry_run=dry_run)
    with writing(home):
        # The published files hold the datasets' spectra too.
        correction = correct(
            home, settings.model_copy(update={"publish": True}), make_round, dry_run=False
        )
        runner = Runner(settings.thread_count, settings.scheduler)
        freed = purging.erase(home, names, correction.rounds_removed, runner)
    return correction._replace(freed_bytes=freed)


def check_names(head: Snapshot, names: Sequence[str], *, purge: bool) -> None:
    if not names:
        raise InputError("name at least one dataset to withdraw")
    known = dataset_names(head)
    own = {each.name for each in purging.every_dataset(head)} if purge else set()
    for name in names:
        if purge and name in adopted_projects(head):
            raise InputError(
                f"{name} came with an adopted DB, whose consensus spectra do not say which project "
                "they are from, so it cannot be purged. It can be withdrawn."
            )
        if name in known or name in own:
            continue
        if name in head.manifest.withdrawn:
            number = max(each.number for each in head.manifest.history if name in each.withdrawn)
            raise InputError(f"{name} was withdrawn already, in round {number}")
        raise InputError(f"{head.home.root} has no dataset {name!r}. {near_matches(name, known)}")


def _withdrawal(
    head: Snapshot, names: list[str], settings: Settings, purged: Collection[str]
) -> Correction:
    runner = Runner(settings.thread_count, settings.scheduler)
    # The record shows the settings that shape the DB, and not their defaults.
    shaping = next((each.model_dump() for each in head.manifest.settings.values()), {})
    with Draft(head) as draft:
        removal = remove_datasets(draft, names, runner, purged=purged)
        record = draft.record(
            "withdraw",
            settings.model_copy(update=shaping),
            withdrawn=names,
            datasets=removal.heirs,
            clusters_changed=removal.clusters_changed,
            clusters_retired=removal.clusters_retired,
            members_removed=removal.members,
        )
        save_retired(head.home, draft.number, removal.retired)
        draft.commit(record, {})
    warnings = [
        f"{count:,} members stay, since {name} brought them too. Withdraw it to remove them."
        for name, count in sorted(removal.inherited.items())
    ]
    return Correction(record, warnings)
