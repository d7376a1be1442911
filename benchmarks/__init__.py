"""The measurements on the performance page. Run them with `make bench`."""
