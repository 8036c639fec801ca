"""What users give: policies, options and settings, as text or from Python."""
