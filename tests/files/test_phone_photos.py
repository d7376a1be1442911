"""Gain maps, depth maps, videos, signatures and makers' notes; and the size of a lossy file."""

import io
import struct
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

from denoise_cli.files.codecs import av1
from denoise_cli.files.codecs.quality import Budget
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.metadata import boxes, ifd
from denoise_cli.files.metadata.items import Container, Item, Property, Reference
from denoise_cli.files.metadata.tracks import side_tracks
from tests.files.helpers import (
    ADOBE_RGB,
    by_pillow,
    by_tifffile,
    camera_exif,
    converted,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
    with_chunk,
)
from tests.pictures import as_bytes, gaussian, portrait, ramps, random_samples

VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 4
POINTERS = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description
 xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:Cam="http://ns.google.com/photos/1.0/camera/"
 xmlns:Container="http://ns.google.com/photos/1.0/container/" xmlns:dc="http://purl.org/dc/elements/1.1/"
 xmlns:Item="http://ns.google.com/photos/1.0/container/item/" hdrgm:Version="1.0" Cam:MotionPhoto="1"
 Cam:BurstID="7"><Container:Directory><rdf:Seq><rdf:li><Container:Item Item:Semantic="GainMap"/></rdf:li>
</rdf:Seq></Container:Directory><dc:title>Dusk</dc:title></rdf:Description></rdf:RDF></x:xmpmeta>"""
MANIFEST = boxes.packed(b"jumd", b"c2pa" + bytes(13) + b"c2pa\0")
GRAINY = as_bytes(gaussian(portrait(192), 8))


def smoothed(plane):
    return gaussian_filter(plane.pixels, (0.7, 0.7, 0)[: plane.pixels.ndim])


def segment(marker, data):
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def ultra_hdr():
    further = [Image.fromarray(random_samples(8, 12)), Image.fromarray(random_samples(9, 9, 3))]
    return by_pillow(GRAINY, "MPO", save_all=True, append_images=further, xmp=POINTERS) + VIDEO


def heic(pixels, **options):
    opened(by_pillow(ramps(), "PNG"))
    return by_pillow(pixels, "HEIF", **options)


def with_depth_and_video(data, depth):
    """An AVIF or a HEIC with another's picture as its depth map."""
    container, other = Container.read(data), Container.read(depth)
    item, number = other.items[other.primary], max(container.items) + 1
    urn = (
        b"urn:mpeg:hevc:2015:auxid:2"
        if item.kind == b"hvc1"
        else b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth"
    )
    kind = Property(b"auxC", bytes(4) + urn + b"\0", True)
    container.items[number] = replace(item, properties=(*item.properties, kind), is_hidden=True)
    container.references.append(Reference(b"auxl", number, (container.primary,)))
    return container.packed() + boxes.packed(b"mpvd", VIDEO), item.data


@pytest.mark.parametrize("quality", [None, 20, 100])
def test_a_jpegs_further_pictures_and_video_are_found_again(quality):
    def pictures(data):
        """By the index alone, as a viewer finds a gain map."""
        first, *further = Image.open(io.BytesIO(data))._getmp()[0xB002]
        assert data[: first["Size"] + 2].endswith(b"\xff\xd9\xff\xd8")
        return [data[data.index(b"MPF\0") + 4 + it["DataOffset"] :][: it["Size"]] for it in further]

    result = rewritten(ultra_hdr(), transform=smoothed, quality=quality)
    assert result.endswith(VIDEO) and opened(result).info["xmp"] == POINTERS
    assert pictures(result) == pictures(ultra_hdr()) and shown(pictures(result)[1]).shape == (9, 9, 3)


@pytest.mark.parametrize("format", ["png", "tiff", "webp", "avif", "heif"])
def test_what_cannot_be_carried_is_named_and_no_longer_pointed_at(format):
    result, warnings = converted(ultra_hdr(), format)
    packet = opened(result).info["xmp"]
    assert "gain map" in warnings[0] and "video" in warnings[0]
    assert not any(word in packet for word in (b"hdrgm", b"Container", b"MotionPhoto"))
    assert "Dusk" in "".join(ElementTree.fromstring(packet).itertext()) and b"BurstID" in packet


def test_strip_names_the_attachments_that_it_drops():
    result, warnings = converted(ultra_hdr(), strip=True, replaces_source=True)
    assert opened(result).format == "JPEG" and VIDEO not in result and "gain map" in warnings[0]


def test_samsungs_offset_follows_its_video():
    photo = by_pillow(GRAINY, "JPEG")
    source = photo + VIDEO + b"MotionPhoto_Datampv2" + struct.pack(">II", len(photo), len(VIDEO))
    result = rewritten(source, transform=smoothed)
    assert result[struct.unpack(">II", result[-8:])[0] :].startswith(VIDEO)


@pytest.mark.parametrize("make", [heic, lambda pixels, **options: by_pillow(pixels, "AVIF", **options)])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_heic_and_avif_keep_depth_alpha_and_video_however_they_are_turned(make, orientation):
    pixels = np.dstack([ramps(67, 91), random_samples(67, 91) | 1])
    plain = make(pixels, exif=camera_exif(orientation), quality=90)
    source, depth = with_depth_and_video(plain, make(random_samples(64, 64)))
    result = rewritten(source, transform=lambda plane: 255 - plane.pixels)
    before, after = shown(source, "RGBA"), shown(result, "RGBA")
    assert (
        np.array_equal(before[..., 3], after[..., 3]) and distance(255 - before[..., :3], after[..., :3]) < 3
    )
    assert depth in result and result.endswith(VIDEO) and opened(result).getexif()[272] == "Model 7"
    assert "the depth map, the motion photo's video" in converted(source, "png")[1][0]


def test_libheif_finds_the_depth_map_of_a_tiled_result():
    source, _ = with_depth_and_video(heic(GRAINY, tile_size=64), heic(random_samples(64, 64)))
    before, after = (pillow_heif.open_heif(it).info for it in (source, rewritten(source, transform=smoothed)))
    assert np.array_equal(before["depth_images"][0], after["depth_images"][0])
    assert before["tiling"] == after["tiling"]


def test_an_animated_avifs_sound_is_named():
    clip = by_pillow(ramps(), "AVIF", save_all=True, append_images=[Image.fromarray(ramps()[::-1])])
    sound = boxes.packed(b"trak", boxes.packed(b"mdia", boxes.packed(b"hdlr", bytes(8), b"soun")))
    assert side_tracks(clip) == []
    assert side_tracks(boxes.packed(b"moov", boxes.content(clip, b"moov"), sound)) == ["the sound"]


def signed(format):
    box = boxes.packed(b"jumb", MANIFEST)
    if format == "jpeg":
        return by_pillow(GRAINY, "JPEG", extra=segment(0xEB, b"JP\2\x11\0\0\0\1" + box))
    if format == "png":
        return with_chunk(by_pillow(GRAINY, "PNG"), b"caBX", box)
    if format == "tiff":
        return by_tifffile(GRAINY, extratags=[(52545, 7, len(box), box)])
    if format == "webp":
        body = by_pillow(GRAINY, "WEBP")[8:] + b"C2PA" + struct.pack("<I", len(box)) + box
        return b"RIFF" + struct.pack("<I", len(body)) + body
    if format == "jxl":
        return imagecodecs.jpegxl_encode(GRAINY, lossless=True, usecontainer=True) + box
    plain = heic(GRAINY) if format == "heif" else by_pillow(GRAINY, {"jp2": "JPEG2000"}.get(format, format))
    return plain + boxes.packed(b"uuid", bytes.fromhex("d8fec3d61b0e483c92975828877ec481"), box)


@pytest.mark.parametrize("format", ["jpeg", "png", "tiff", "webp", "avif", "heif", "jxl", "jp2"])
def test_a_signature_is_dropped_aloud_and_never_in_place(format):
    result, warnings = converted(signed(format), transform=smoothed)
    assert b"c2pa" not in result and len(warnings) == 1 and "C2PA" in warnings[0]
    with pytest.raises(FileError, match=r"not replaced.*C2PA.*dropped.*--strip"):
        converted(signed(format), transform=smoothed, replaces_source=True)
    assert converted(signed(format), transform=smoothed, replaces_source=True, strip=True)


@pytest.mark.parametrize("format", ["jpeg", "webp", "avif", "heif"])
def test_a_lossy_file_in_which_nothing_changes_keeps_its_bytes(format):
    assert rewritten(signed(format), transform=lambda plane: plane.pixels.copy()) == signed(format)


LOSSY = {
    "jpeg": lambda: by_pillow(GRAINY, "JPEG", quality=50),
    "webp": lambda: by_pillow(GRAINY, "WEBP", quality=50),
    "avif": lambda: by_pillow(GRAINY, "AVIF", quality=45),
    "grey avif": lambda: by_pillow(GRAINY[..., :2], "AVIF", quality=45),
    "heic": lambda: heic(GRAINY, quality=35),
    "jxl": lambda: imagecodecs.jpegxl_encode(GRAINY, distance=3.0),
    "jp2": lambda: by_pillow(GRAINY, "JPEG2000", irreversible=True, quality_layers=[25]),
    "jp2 cut to a rate": lambda: by_pillow(GRAINY, "JPEG2000", quality_layers=[25], mct=1),
    "jpeg in tiff": lambda: by_tifffile(GRAINY, compression="jpeg", compressionargs={"level": 50}),
    "webp in tiff": lambda: by_tifffile(
        GRAINY, compression="webp", compressionargs={"level": 50, "lossless": False}
    ),
    "jxl in tiff": lambda: by_tifffile(GRAINY, compression="jpegxl", compressionargs={"distance": 3.0}),
}


@pytest.mark.parametrize("name", LOSSY)
def test_a_lossy_file_stays_near_its_size_and_its_picture(name):
    source = LOSSY[name]()
    result = rewritten(source, transform=upside_down)
    assert len(result) <= 1.5 * len(source)
    if name != "grey avif":
        lost_at_first = distance(planes_of(source)[0].pixels, GRAINY)
        assert distance(planes_of(result)[0].pixels, upside_down(planes_of(source)[0])) < 0.7 * lost_at_first


@pytest.mark.parametrize("chroma", ["4:2:0", "4:2:2", "4:4:4"])
def test_the_chroma_layout_is_kept(chroma):
    source = by_pillow(GRAINY, "AVIF", subsampling=chroma)
    assert len({it.partition(b"av1C")[2][2] for it in (source, rewritten(source))}) == 1
    assert pillow_heif.open_heif(rewritten(heic(GRAINY, subsampling=chroma))).info["chroma"] == int(
        chroma[::2]
    )


def test_jpeg_in_tiff_keeps_its_subsampling():
    result = rewritten(by_tifffile(GRAINY, compression="jpeg", subsampling=(2, 2)))
    assert tifffile.TiffFile(io.BytesIO(result)).pages[0].subsampling == (2, 2)
    assert distance(cv2.imdecode(np.frombuffer(result, "u1"), cv2.IMREAD_COLOR_RGB), GRAINY) < 7


@given(st.floats(2000, 1e5), st.floats(0.5, 2))
def test_the_budget_holds_however_wrong_the_trial(source_bytes, error):
    def encode(quality):
        return bytes(int(500 * 1.06**quality))

    coded = Budget(source_bytes, 95).fit(encode, trial=lambda quality: error * len(encode(quality)))
    assert 0.6 * source_bytes < len(coded) <= 1.5 * source_bytes


def exif_with_note(position):
    """With a lens's name that a maker's note finds by its offset from the start, and an author in UTF-8."""
    lens, author = b"EF 50mm f/1.8\0", "Zoë Ångström\0".encode()
    note = struct.pack("<HHHIII", 1, 0x95, 2, len(lens), position + 18, 0) + lens
    first = struct.pack("<HHHIIHHIII", 2, 315, 129, len(author), 56, 34665, 4, 1, 38, 0)
    exif = struct.pack("<HHHIII", 1, 37500, 7, len(note), position, 0)
    return (b"II*\0\x08\0\0\0" + first + exif + author).ljust(position, b"\0") + note


def lens_and_author(block):
    first = next(ifd.DirectoryReader(io.BytesIO(block)).chain())
    _, _, _, length, offset = struct.unpack_from("<HHHII", first.children[34665][0].raw(37500))
    return block[offset : offset + length], first.find(315)[1:3]


@pytest.mark.parametrize("position", [300, 40_000])
@pytest.mark.parametrize("way", ["tiff", "webp", "avif", "heif", "jxl", "tiff tiff", "tiff jpeg", "avif png"])
def test_a_makers_note_and_utf8_tags_survive(way, position):
    data = by_pillow(ramps(), "JPEG", exif=b"Exif\0\0" + exif_with_note(position), dpi=(300, 300))
    for format in way.split():
        data = rewritten(data, format)
    block = data[data.index(b"II*\0") :]
    assert lens_and_author(block) == lens_and_author(exif_with_note(position))


@pytest.mark.parametrize("is_hidden", [False, True])
def test_the_pictures_that_an_overlay_is_made_of(is_hidden):
    container = Container.read(
        heic(ramps(64, 64), save_all=True, append_images=[Image.fromarray(GRAINY[:64, :64])])
    )
    layers, container.primary = tuple(container.items), 9
    container.items = {number: replace(it, is_hidden=is_hidden) for number, it in container.items.items()}
    layout = struct.pack(">2x4H2H4h", 0, 0, 0, 65535, 96, 64, 0, 0, 32, 0)
    container.items[9] = Item(b"iovl", layout, (Property(b"ispe", struct.pack(">4xII", 96, 64)),))
    container.references.append(Reference(b"dimg", 9, layers))
    result, warnings = converted(container.packed(), transform=lambda plane: 255 - plane.pixels, quality=90)
    before, after = (pillow_heif.open_heif(it) for it in (container.packed(), result))
    assert len(before) == (1 if is_hidden else 3) and ("merged" in "".join(warnings)) == is_hidden
    assert all(distance(255 - np.asarray(a), np.asarray(b)) < 3 for a, b in zip(before, after, strict=True))


def test_a_heics_sequence_goes_with_its_brands():
    clip = by_pillow(ramps(), "AVIF", save_all=True, append_images=[Image.fromarray(ramps()[::-1])])
    container = Container.read(heic(GRAINY, save_all=True, append_images=[Image.fromarray(ramps(64, 64))]))
    container.brands = b"msf1\0\0\0\0msf1hevcheicmif1iso8"
    tracks = boxes.packed(b"moov", boxes.content(clip, b"moov"))
    result, warnings = converted(container.packed() + tracks, transform=smoothed)
    assert [it.size for it in pillow_heif.open_heif(result)] == [(192, 192), (64, 64)]
    assert b"msf1" not in result and "sequence was dropped" in warnings[0]
    with pytest.raises(UnsupportedError, match="no still picture"):
        planes_of(boxes.packed(b"ftyp", container.brands) + tracks)


def test_a_heif_of_another_coding_gets_its_reason():
    with pytest.raises(UnsupportedError, match=r"H\.264"):
        planes_of(heic(GRAINY).replace(b"hvc1", b"avc1"))


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("chroma", ["420", "422", "444"])
def test_an_avifs_chroma_layout_is_that_of_its_data_whatever_its_box_says(bits, chroma):
    samples = GRAINY[:32, :32].astype("u1" if bits == 8 else "u2") << bits - 8
    honest = imagecodecs.avif_encode(samples, 60, bitspersample=bits, pixelformat=f"yuv{chroma}")
    at = honest.index(b"av1C") + 6
    source = honest[:at] + bytes([honest[at] & ~0x0C]) + honest[at + 1 :]
    assert rewritten(source, transform=upside_down).partition(b"av1C")[2][2] == honest[at]
    # The first frame of a clip has the long form of the header.
    clip = imagecodecs.avif_encode(
        np.stack([samples] * 2), 60, bitspersample=bits, pixelformat=f"yuv{chroma}"
    )
    assert av1.colours_of(Container.read(clip).items[1].data).chroma == chroma


def with_colours_only_on_tiles(data, colours):
    """An iPhone gives its colour profile to the tiles, and not to the grid that joins them."""
    container = Container.read(data)
    tiles = container.targets(b"dimg", container.primary)
    assert tiles
    for number, item in container.items.items():
        others = tuple(it for it in item.properties if it.kind != b"colr")
        own = (Property(b"colr", colours),) * (number in tiles)
        container.items[number] = replace(item, properties=others + own)
    return container.packed()


def tiled_avif():
    container = Container.read(by_pillow(GRAINY[:64, :64], "AVIF"))
    tile = replace(container.items[container.primary], is_hidden=True)
    size = Property(b"ispe", struct.pack(">4xII", 128, 64))
    container.items = {1: tile, 2: tile, 3: Item(b"grid", struct.pack(">3xB2H", 1, 128, 64), (size,))}
    container.primary, container.references = 3, [Reference(b"dimg", 3, (1, 2))]
    return container.packed()


TILED = [lambda: heic(GRAINY, tile_size=64), tiled_avif]


@pytest.mark.parametrize("make", TILED)
@pytest.mark.parametrize("options", [{}, {"strip": True}, {"format": "png"}])
def test_a_profile_that_only_the_tiles_have_is_kept(make, options):
    source = with_colours_only_on_tiles(make(), b"prof" + ADOBE_RGB)
    assert opened(rewritten(source, transform=smoothed, **options)).info["icc_profile"] == ADOBE_RGB


@pytest.mark.parametrize("make", TILED)
@pytest.mark.parametrize("strip", [False, True])
def test_an_hdr_tag_that_only_the_tiles_have_is_kept(make, strip):
    source = with_colours_only_on_tiles(make(), b"nclx" + struct.pack(">3HB", 9, 16, 6, 0x80))
    result = Container.read(rewritten(source, transform=smoothed, strip=strip))
    assert struct.unpack_from(">2H", result.items[result.primary].find(b"colr", b"nclx"), 4) == (9, 16)


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("chroma", ["400", "420", "422", "444"])
def test_an_hdr_tag_that_only_the_av1_data_has_is_kept(bits, chroma):
    samples = GRAINY[:32, :32].astype("u1" if bits == 8 else "u2") << bits - 8
    coding = {"bitspersample": bits, "pixelformat": f"yuv{chroma}", "primaries": 9, "transfer": 16}
    source = imagecodecs.avif_encode(samples, 60, **coding).replace(b"colrnclx", b"freenclx")
    result = rewritten(source, transform=upside_down)
    assert struct.unpack_from(">2H", result.partition(b"colrnclx")[2]) == (9, 16)
