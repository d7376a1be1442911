"""Everything in a file other than its pixels: EXIF directories, XMP, ISO boxes and sidecar files."""
