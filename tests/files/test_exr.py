"""OpenEXR, as its own library reads it back."""

import io

import numpy as np
import OpenEXR
import pytest

from denoise_cli.batch.operations import DenoiseAcross
from denoise_cli.files.codecs import exr
from denoise_cli.files.codecs.exr import parts
from denoise_cli.files.errors import FileError
from tests.files.helpers import by_numpy, by_tifffile, converted, distance, planes_of, rewritten, upside_down
from tests.pictures import gaussian, noisy, path_traced, portrait, random_samples


def by_openexr(*content):
    buffer = io.BytesIO()
    OpenEXR.File(*content).write(buffer)
    return buffer.getvalue()


def read_back(data):
    found = OpenEXR.File(io.BytesIO(data), separate_channels=True).parts
    return [
        (repr(part.header), {name: it.pixels.copy() for name, it in part.channels.items()}) for part in found
    ]


def channels(names, dtype="f2"):
    return {name: random_samples(20, 30, dtype=dtype, seed=seed) for seed, name in enumerate(names.split())}


def rgb(*layers):
    """Channels in which no two layers are alike."""
    names = (f"{layer}.{each}".lstrip(".") for layer in layers for each in "RGB")
    return {name: random_samples(20, 30, dtype="f2", seed=seed) for seed, name in enumerate(names)}


def stacked(found, layer):
    return np.dstack([found[f"{layer}.{each}".lstrip(".")] for each in "RGB"])


def changed(source):
    """The names of the channels that go through a transform; all else must be as it was."""
    names = []
    for before, after in zip(
        read_back(source), read_back(rewritten(source, transform=upside_down)), strict=True
    ):
        assert before[0] == after[0]
        for name, old in before[1].items():
            is_same = np.array_equal(old, after[1][name])
            assert old.dtype == after[1][name].dtype and (
                is_same or np.array_equal(old[::-1], after[1][name])
            )
            names += [] if is_same else [name]
    return set(names)


@pytest.mark.parametrize("compression", ["NO", "RLE", "ZIPS", "ZIP", "PIZ"])
@pytest.mark.parametrize("storage", ["scanlines", "upwards", "tiles"])
def test_colour_layers_change_and_data_does_not(compression, storage):
    colours = "R G B right.R right.G right.B View.DiffDir.R View.DiffDir.G View.DiffDir.B key.Y"
    data = "A Z N.R N.G N.B P.X P.Y P.Z CryptoObject00.r CryptoObject00.g CryptoObject00.b"
    data += " motion_vector.red motion_vector.green motion_vector.blue"
    window = np.array([-3, 5], "i4"), np.array([26, 24], "i4")
    header = {
        "compression": getattr(OpenEXR, f"{compression}_COMPRESSION"),
        "dataWindow": window,
        "owner": "é",
    }
    if storage == "tiles":
        header |= {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}
        header["tiles"].xSize = header["tiles"].ySize = 16
    header["lineOrder"] = OpenEXR.DECREASING_Y if storage == "upwards" else OpenEXR.INCREASING_Y
    layers = channels(colours) | channels(data, "f4") | channels("id", "u4") | channels("G", "f4")
    assert changed(by_openexr(header, layers)) == set(colours.split())


def test_parts_are_told_apart_by_name():
    named = {"beauty": "R G B A", "normal": "r g b", "depth": "Z"}
    source = by_openexr([OpenEXR.Part({}, channels(names), name) for name, names in named.items()])
    assert changed(source) == {"R", "G", "B"}


def test_subsampled_chroma_is_copied():
    full = channels("Y RY BY")
    layers = {name: OpenEXR.Channel(name, it, *[1 if name == "Y" else 2] * 2) for name, it in full.items()}
    assert changed(by_openexr({}, layers)) == {"Y"}


def test_attributes_keep_their_bytes():
    source = by_openexr({"owner": "abcd", "note": "efgh"}, channels("Y"))
    source = source.replace(b"abcd", b"ab\xe9d").replace(b"note\0string", b"note\0studio")
    end = source.index(b"scanlineimage")
    assert rewritten(source, transform=upside_down)[:end] == source[:end]
    assert b"owner" not in rewritten(source, strip=True)


def test_smaller_levels_are_copied():
    def tiled(side):
        header = {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}
        return parts.split(by_openexr(header, {"Y": random_samples(side, side, dtype="f2")}))[0]

    levels = [tiled(side) for side in (4, 2, 1)]
    chunks = {
        at: it.chunks[0][:8] + np.array([at, at], "<i4").tobytes() + it.chunks[0][16:]
        for at, it in enumerate(levels)
    }
    attributes = levels[0].attributes | {"tiles": (b"tiledesc", levels[0].value("tiles")[:8] + b"\1")}
    source = b"".join(parts.joined([parts.Part(attributes, chunks)]))
    result, warnings = converted(source, transform=upside_down)
    assert np.array_equal(read_back(result)[0][1]["Y"], read_back(source)[0][1]["Y"][::-1])
    assert result.endswith(chunks[1] + chunks[2]) and "levels" in warnings[0]


def test_alpha_is_premultiplied_on_the_way_in_and_out():
    rgba = np.abs(random_samples(5, 7, 4, dtype="f4")) / 256
    result = converted(converted(by_numpy(rgba), "exr")[0], "npy")[0]
    assert np.allclose(read_back(converted(by_numpy(rgba), "exr")[0])[0][1]["R"], rgba[..., 0] * rgba[..., 3])
    assert np.allclose(np.load(io.BytesIO(result)), rgba)


def test_damage_stays_out_of_stdout(capsys):
    whole = by_openexr({}, {"Y": np.ones((20, 30), "f2")})
    with pytest.raises(FileError, match="damaged"):
        planes_of(whole[:-12] + b"\xff" * 12)
    assert capsys.readouterr().out == ""


def test_each_layer_of_a_sequence_has_its_neighbours(denoise, tmp_path):
    (tmp_path / "in").mkdir()
    for frame in range(3):
        layers = {"Y": noisy(frame)[..., 0].astype("f2"), "key.Y": noisy(frame + 5)[..., 1].astype("f2")}
        (tmp_path / f"in/{frame}.exr").write_bytes(by_openexr({}, layers))
    records = denoise("in", "--sequence", "--preset", "fast", "--json").records
    assert [plane["neighbor_planes"] for record in records for plane in record["planes"]] == [2] * 6


@pytest.mark.parametrize(
    ("light", "best", "others"),
    [
        ("View.Combined", "View.Denoising Albedo", ["View.DiffCol", "View.GlossCol", "View.TransCol"]),
        ("View.Combined", "View.Diffuse Color", ["View.Glossy Color", "View.Denoising Specular Albedo"]),
        ("View.Combined", "View.DiffCol", ["Other.Denoising Albedo", "View.Transmission Color"]),
        ("", "albedo", ["denoise_albedo", "diffuse_albedo"]),
        ("", "denoise_albedo", ["diffuse_albedo", "coat_albedo", "specular_albedo", "sss_albedo"]),
    ],
)
@pytest.mark.parametrize("is_multipart", [False, True])
def test_the_best_albedo_guides_and_all_are_copied(light, best, others, is_multipart):
    layers = rgb(light, best, *others)
    source = by_openexr({}, dict(layers))
    if is_multipart:
        source = by_openexr(
            [
                OpenEXR.Part(
                    {},
                    dict(zip("RGB", stacked(layers, name).transpose(2, 0, 1).copy(), strict=True)),
                    name or "C",
                )
                for name in (*others, light, best)
            ]
        )
    (plane,) = planes_of(source)
    assert np.array_equal(plane.pixels, stacked(layers, light))
    assert np.array_equal(plane.albedo, stacked(layers, best))
    assert len(changed(source)) == 3


def test_each_view_has_its_own_albedo():
    layers = rgb("", "right", "albedo.left", "albedo.right")
    one_part = by_openexr({"multiView": ["left", "right"]}, dict(layers))
    names = {
        "": "rgba_left",
        "right": "rgba_right",
        "albedo.left": "albedo_left",
        "albedo.right": "albedo_right",
    }
    four_parts = [
        OpenEXR.Part(
            {"view": name.partition("_")[2]}, {c: layers[f"{layer}.{c}".lstrip(".")] for c in "RGB"}, name
        )
        for layer, name in names.items()
    ]
    for source in one_part, by_openexr(four_parts):
        for plane, view in zip(planes_of(source), ("left", "right"), strict=True):
            assert np.array_equal(plane.albedo, stacked(layers, f"albedo.{view}"))


def test_an_albedo_in_another_window_is_put_in_its_place():
    def part(name, left, top):
        windows = {"dataWindow": (left, top, left + 29, top + 19), "displayWindow": (0, 0, 40, 40)}
        return OpenEXR.Part(
            {k: tuple(np.array(it, "i4").reshape(2, 2)) for k, it in windows.items()}, rgb(""), name
        )

    (plane,) = planes_of(by_openexr([part("beauty", 0, 4), part("albedo", 3, 0)]))
    assert np.array_equal(plane.albedo, np.pad(stacked(rgb(""), "")[4:, :-3], ((0, 4), (3, 0), (0, 0))))


def test_an_albedo_alone_is_denoised():
    assert changed(by_openexr({}, rgb("albedo", "N"))) == set(rgb("albedo"))


@pytest.mark.parametrize("compression", ["DWAA", "DWAB", "B44", "PXR24", "LJ2K"])
@pytest.mark.parametrize("part_count", [1, 2])
def test_a_lossy_compression_does_not_change_the_albedo_again(compression, part_count):
    header = {"compression": getattr(OpenEXR, f"{compression}_COMPRESSION")}
    source = by_openexr([OpenEXR.Part(dict(header), rgb("", "albedo"), name) for name in "ab"[:part_count]])
    result, warnings = converted(source, transform=upside_down)
    for (old_header, old), (new_header, new) in zip(read_back(source), read_back(result), strict=True):
        assert np.array_equal(stacked(old, "albedo"), stacked(new, "albedo"))
        assert bool(warnings) == (old_header != new_header)


@pytest.mark.parametrize("flags", [[], ["--sequence"], ["--nodata", 0, "--dtype", "float32"]])
def test_the_albedo_reaches_the_method(denoise, tmp_path, monkeypatch, flags):
    guides, layers = [], rgb("", "diffuse", "albedo")

    def note_guides(_, task):
        guides.extend(slot.plane.albedo for slot in (task.slot, *task.neighbours))
        return task.plane.pixels

    monkeypatch.setattr(DenoiseAcross, "__call__", note_guides)
    for frame in range(2):
        (tmp_path / f"{frame}.exr").write_bytes(by_openexr({}, dict(layers)))
    assert denoise("0.exr", "1.exr", *flags).code == 0
    assert len(guides) == (8 if "--sequence" in flags else 4)
    assert all(np.array_equal(guide, stacked(layers, "albedo")) for guide in guides)


@pytest.mark.slow
def test_a_sequence_is_not_decoded_again_for_each_layer(denoise, tmp_path, monkeypatch):
    decoded, decode = [], exr._decoded
    monkeypatch.setattr(exr, "_decoded", lambda part: decoded.append(part) or decode(part))
    for frame in range(4):
        (tmp_path / f"{frame}.exr").write_bytes(by_openexr({}, rgb(*"abcdef", "albedo")))
    assert denoise(".", "-o", "out", "--sequence", "--preset", "fast", "--jobs", 1).code == 0
    assert len(decoded) == 4 + 3  # to be written, and all but the first earlier, as a neighbour


def test_a_frame_with_other_layers_does_not_help(denoise, tmp_path):
    for frame, layer in enumerate(["key", "key", "fill"]):
        (tmp_path / f"{frame}.exr").write_bytes(by_openexr({}, rgb("", layer)))
    records = denoise(".", "-o", "out", "--sequence", "--preset", "fast", "--json", "--jobs", 1).records
    assert [record["neighbor_planes"] for record in records] == [1, 1, 0]


def test_only_a_pass_s_own_name_makes_it_data():
    lights = "View.Combined_Point", "Mask.Combined", "RGBA_mask", "key_point", "diffuse_N", "Combined_Albedo"
    data = (
        "View.Denoising Normal",
        "P_world",
        "P.main",
        "mask_hero",
        "RGBA_variance",
        "N_denoise",
        "point",
        "ObjectID",
    )
    assert changed(by_openexr({}, rgb(*lights, *data))) == set(rgb(*lights))


def test_the_header_declares_data_under_any_name(denoise, tmp_path):
    header = {"cryptomatte/0ae4ba3/name": "[b]things", "colorInteropID": "lin_rec709_scene"}
    first = rgb("", "[b]things", "[b]things00", "[b]things01", "things") | channels("A Z")
    source = by_openexr(
        [OpenEXR.Part(header, first, "main"), OpenEXR.Part({"colorInteropID": "data"}, rgb("wet"), "wet")]
    )
    assert changed(source) == set(rgb("", "things"))
    (tmp_path / "a.exr").write_bytes(source)
    done = denoise("fpo-itv", "a.exr", "--json")
    assert done.records[0]["denoised_parts"] == ["main", "things"]
    assert done.records[0]["copied_parts"] == ["main: Z", "[b]things", "[b]things00", "[b]things01", "wet"]
    assert "; denoised main, things; copied main: Z, [b]things, [b]things00 and 2 more" in done.errors[0]


@pytest.mark.parametrize(
    ("header", "expected"), [({"generatedBy": "Mitsuba version 3.6.0"}, True), ({}, False)]
)
def test_a_file_that_names_its_path_tracer_says_so(header, expected):
    assert planes_of(by_openexr(header, rgb("")))[0].is_rendered == expected


def named(**layers):
    """Each is (H, W, 3). One that is called `main` has no name."""
    prefixes = {name: f"{name}." * (name != "main") for name in layers}
    return {
        prefixes[name] + c: np.array(it[..., at], "f4")
        for name, it in layers.items()
        for at, c in enumerate("RGB")
    }


def test_lossy_jpeg_2000_does_not_change_what_is_copied():
    light = portrait(64) / 255
    source = by_openexr({"compression": OpenEXR.LJ2K_COMPRESSION}, named(main=light, albedo=light[::-1]))
    old, new = (read_back(it)[0][1] for it in (source, converted(source, transform=upside_down)[0]))
    assert np.array_equal(stacked(old, "albedo"), stacked(new, "albedo")) and parts.split(source)[0].is_lossy


def _data():
    rows, columns = np.indices((64, 64)) / 16
    bumps = gaussian(np.dstack([np.sin(rows), np.cos(columns), 1 + 0 * rows]), 0.1)
    normals = bumps / np.linalg.norm(bumps, axis=2, keepdims=True) * (rows > 1)[..., None]
    places = np.dstack([columns - 2, rows - 3, 5 + rows])
    return {
        "normals": normals,
        "0 to 1": normals / 2 + 0.5,
        "unsigned": np.abs(normals) * 3,
        "places": places,
    }


@pytest.mark.parametrize("kind", _data())
def test_data_is_known_by_its_values_under_any_name(denoise, tmp_path, kind):
    data = _data()[kind]
    assert changed(by_openexr({}, named(main=portrait(64), extra=data))) == set("RGB")
    (tmp_path / "a.exr").write_bytes(source := by_openexr({}, named(main=data)))
    assert "left as it is, since" in denoise("fpo-itv", "a.exr", "-o", "b.exr").errors[0]
    assert (tmp_path / "b.exr").read_bytes() == source


def test_light_is_not_taken_for_data():
    photo, primaries = portrait(64) / 255, np.eye(3)[np.indices((64, 64))[1] // 22]
    lights = {
        "main": photo - photo[..., :1] * [0, 0, 1.2],  # outside the gamut
        "dark": gaussian(photo * (photo > 0.7) - 0.001, 0.05),
        "flat": gaussian(np.ones((64, 64, 3)), 0.002),
        "walls": primaries,
        "empty": photo * np.nan,
        "noisy": path_traced(side=64)[0],
    }
    assert len(planes_of(by_openexr({}, named(**lights)))) == len(lights)


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("normal", "normal.R normal.G normal.B"),
        ("Z,P", "Z P.X P.Y P.Z"),
        ("rgb,a*", "R G B albedo.R albedo.G albedo.B"),
    ],
)
def test_the_user_names_the_layers(denoise, tmp_path, wanted, expected):
    layers = rgb("", "normal", "albedo") | channels("Z P.X P.Y P.Z A")
    (tmp_path / "a.exr").write_bytes(by_openexr({}, dict(layers)))
    assert denoise("fpo-itv", "a.exr", "--in-place", "--weight", 20, "--parts", wanted).code == 0
    after = read_back((tmp_path / "a.exr").read_bytes())[0][1]
    assert {name for name in layers if not np.array_equal(after[name], layers[name])} == set(expected.split())


@pytest.mark.slow
def test_frames_help_each_other_across_their_windows(denoise, tmp_path):
    scene = portrait(160) / 255
    windows = [(0, 0, 96, 96), (40, 8, 150, 110), (30, 30, 126, 126), (10, 44, 106, 140), (126, 0, 150, 20)]
    (tmp_path / "in").mkdir()
    for at, (left, top, right, bottom) in enumerate(windows):
        header = {"dataWindow": (np.array([left, top], "i4"), np.array([right - 1, bottom - 1], "i4"))}
        pixels = gaussian(scene, 0.08, at)[top:bottom, left:right]
        (tmp_path / f"in/{at}.exr").write_bytes(by_openexr(header, named(main=pixels)))
    records = denoise("in", "-o", "together", "--sequence", "--preset", "fast", "--json").records
    assert denoise("in/2.exr", "-o", "alone.exr", "--preset", "fast").code == 0
    assert {it["input"]: it["neighbor_planes"] for it in records}["in/2.exr"] == 3
    together, alone = (
        distance(planes_of(tmp_path / name)[0].pixels, scene[30:126, 30:126])
        for name in ("together/2.exr", "alone.exr")
    )
    assert together < 0.9 * alone


def test_a_texture_loses_the_fingerprint_of_its_old_pixels():
    digest = "0505D7401BCBC3C0E7DB0DA4BFEDFBFBECA06193"
    text = f"Brick oiio:SHA-1={digest} oiio:AverageColor=0.5"
    texture = by_openexr({"oiio:SHA-1": digest, "comments": text}, rgb(""))
    for source in texture, by_tifffile(random_samples(8, 8), description=text, metadata=None):
        result = rewritten(source, transform=upside_down)
        assert b"SHA-1" not in result and b"Brick oiio:AverageColor=0.5" in result
