"""The public functions, one for each command. Each joins the layers below, and no more."""
