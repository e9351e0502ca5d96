"""From a specification and a table to the arrays that samplers work on."""
