"""From YAML files and overrides to the settings of a study."""
