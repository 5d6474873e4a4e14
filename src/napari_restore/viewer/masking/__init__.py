"""The tools with which Inpaint and Metal artefacts edit their masks."""
