"""What a file holds beside its pixels: EXIF directories, XMP, ISO boxes and sidecar files."""
