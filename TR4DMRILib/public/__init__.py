"""Functions for users alone. They take an image in any form, and leave the work to the library's own."""
