"""Pages and notebook displays. Users' names are only ever inserted as text."""
