load_from:
  - python_module: scaledflow.pipelines.definitions
