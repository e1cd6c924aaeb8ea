"""The one reader of people's tables, for `known`, jobs and sheets. docs/formats.md says what it accepts."""
