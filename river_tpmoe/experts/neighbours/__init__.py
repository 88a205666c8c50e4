"""A Student-t process on the nearest rows."""
