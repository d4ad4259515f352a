load_from:
  - python_module:
      module_name: spectrafuse_assets.definitions
      location_name: spectrafuse
