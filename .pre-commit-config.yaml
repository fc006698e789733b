# The tools come from .venv (`make install`), so they are the versions that CI runs.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: import-rules
        name: import rules
        entry: .venv/bin/lint-imports
        language: system
        files: ^services/
        pass_filenames: false
      - id: schemas
        name: schemas are up to date
        entry: .venv/bin/twosettle schemas --check
        language: system
        files: ^(services|schemas)/
        pass_filenames: false
