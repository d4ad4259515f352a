from spectrafuse_assets_tests.pride_stand_in import pride  # noqa: F401
