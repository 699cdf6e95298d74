"""The tables that ask something of a model: [outcomes], [uncertain] and [policies]."""
