"""Every measured figure in the docs comes from here. See docs/development.md."""
