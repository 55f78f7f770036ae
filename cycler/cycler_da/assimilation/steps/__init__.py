"""The optional parts of an assimilation. Each joins the main path through the hooks of `Step`."""
