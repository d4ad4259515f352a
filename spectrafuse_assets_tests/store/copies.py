"""What people do to folders."""

import os
import shutil
import zipfile


def zipped(source, target):
    """As `zip -r` and `unzip`: links are followed, and times are new."""
    archive = target.with_suffix(".zip")
    with zipfile.ZipFile(archive, "w") as file:
        for folder, _, names in os.walk(source, followlinks=True):
            for name in names:
                path = os.path.join(folder, name)  # noqa: PTH118
                file.write(path, os.path.relpath(path, source))
    shutil.unpack_archive(archive, target)
    return target


def flattened(source, target):
    return shutil.copytree(source, target)


def without_links(source, target):
    def links(folder, names):
        return [name for name in names if (source / folder / name).is_symlink()]

    return shutil.copytree(source, target, ignore=links)


def moved(source, target):
    return shutil.copytree(source, target, symlinks=True)


COPIES = [zipped, flattened, without_links, moved]
