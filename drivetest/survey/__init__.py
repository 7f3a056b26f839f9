"""survey.toml as validated, frozen settings."""
