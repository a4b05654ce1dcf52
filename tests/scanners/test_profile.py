import re
from pathlib import Path

import pytest

from seqdesign.common.errors import InputError
from seqdesign.scanners.pns import GE_COILS, SafeModel
from seqdesign.scanners.profile import Profile, bundled_profiles, load_profile
from seqdesign.scanners.resonance import Band
from tests.scanners.gradient_files import write_asc

MANUAL = Path(__file__).parents[2] / "docs" / "profiles.md"
OWN = 'vendor = "siemens"\ndescription = "Café"\ngmax_mT_per_m = 45\nsmax_T_per_m_per_s = 180\n'


def saved(folder, text, name="site.toml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("name", bundled_profiles())
def test_bundled_profiles_are_sourced_and_in_the_manual(name):
    profile = load_profile(name)
    limits = profile.limits()
    assert len(profile.sources) >= 3
    assert limits.pns_limit == (0.8 if profile.vendor == "ge" else 0.95)
    assert limits.norm == ("riv" if profile.vendor == "generic" else "rv")
    assert (limits.pns is None) == (profile.vendor == "generic")
    figures = f"{profile.b0_T:g} | {profile.gmax_mT_per_m:g} | {profile.smax_T_per_m_per_s:g}"
    assert f"| `{name}` | {figures} |" in MANUAL.read_text(encoding="utf-8")


def test_the_manual_lists_exactly_the_keys():
    section = MANUAL.read_text(encoding="utf-8").split("## Keys")[1].split("\n## ")[0]
    assert re.findall(r"^\| `(\w+)`", section, re.M) == ["extends", *Profile.model_fields]


def test_limits_are_in_si_units():
    limits = load_profile("siemens_prisma").limits()
    assert (limits.gmax, limits.smax, limits.raster, limits.band_limit) == (0.08, 200, 1e-5, 0.01)
    assert limits.bands == (Band(540, 640), Band(1030, 1250))
    assert limits.pns == GE_COILS["xrmw"]
    assert {load_profile(name).pns_model for name in bundled_profiles()} >= set(GE_COILS)


def test_echo_spacings_become_bands_per_axis():
    spacings = {"x": [410, 510], "Y": [[410, 510]], "z": [[360, 440]]}
    first, second = (
        load_profile("ge_mr750", overrides={"forbidden_echo_spacings_us": spacings}).limits().bands
    )
    assert (round(first.low), round(first.high), first.axes) == (980, 1220, (0, 1))
    assert (round(second.low), round(second.high), second.axes) == (1136, 1389, (2,))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_as_people_save_it(tmp_path, encoding):
    clean = load_profile(saved(tmp_path, OWN))
    typed = OWN.replace("vendor", "Vendor").replace("siemens", "SIEMENS").replace("45", '"45"')
    typed = (typed.replace("smax_T", "SMAX_t") + "adc_samples_multiple = 4.0").replace("\n", "\r\n")
    assert load_profile(saved(tmp_path, typed, encoding=encoding)) == clean
    assert (clean.name, clean.rf_dead_time_us, clean.adc_segment_samples) == ("site", 100, 8192)


def test_extends_and_paths_are_relative_to_the_file_that_names_them(tmp_path):
    site = tmp_path / "my sîte"
    site.mkdir()
    write_asc(site)
    saved(site, 'extends = "Siemens Prisma"\nasc = "MP_GPA_test.asc"\ngmax_mT_per_m = 90')
    saved(tmp_path, 'extends = "my sîte/site.toml"\nsources = "Ours."', "child.toml")
    profile = load_profile("child.toml", folder=tmp_path)
    assert (profile.name, profile.gmax_mT_per_m, profile.sources[0]) == ("child", 90, "Ours.")
    assert isinstance(profile.limits().pns, SafeModel)
    assert not profile.pns_is_estimate


def test_all_errors_of_a_file_come_at_once(tmp_path):
    text = OWN.replace("45", "0.04") + 'nrom = "rv"\nrf_dead_time_us = 100e-6\npns_limit = 80\n'
    text += "grad_raster_us = 1e-5\nresonance_bands_hz = [[590, 100]]\npns_model = 'xmr'"
    with pytest.raises(InputError) as caught:
        load_profile(saved(tmp_path, text))
    for hint in (
        "write 40",
        "'norm'",
        "write 100",
        "write 0.8",
        "write 10.",
        "[540, 640]",
        "'xrm'",
    ):
        assert hint in str(caught.value)
    assert all(line.startswith(str(tmp_path)) for line in str(caught.value).splitlines())


def test_too_many_bands_are_refused():
    with pytest.raises(InputError, match="10,000 Hz in all"):
        load_profile("ge_mr750", overrides={"resonance_bands_hz": [[20, 9000], [30, 9000]]})


def test_unknown_names_and_cycles(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'siemens_prisma'"):
        load_profile("prisma")
    with pytest.raises(InputError, match="Unknown scanner"):
        load_profile("x" * 5000)
    with pytest.raises(InputError, match="extend each other"):
        load_profile(saved(tmp_path, 'extends = "site.toml"'))


@pytest.mark.parametrize(
    ("scanner", "key", "value"),
    [
        ("siemens_prisma", "gmax_mT_per_m", 80.01),
        ("siemens_prisma", "SMAX_T_per_m_per_s", "201"),
        ("siemens_prisma", "rf_dead_time_us", 99),
        ("siemens_prisma", "rf_ringdown_us", 0),
        ("siemens_prisma", "adc_dead_time_us", 9),
        ("siemens_prisma", "min_dwell_us", 0.5),
        ("siemens_prisma", "adc_samples_multiple", 6),
        ("siemens_prisma", "adc_segment_samples", 8196),
        ("siemens_prisma", "adc_segment_samples", None),
        ("siemens_prisma", "grad_raster_us", 20),
        ("siemens_prisma", "pns_model", "none"),
        ("siemens_prisma", "pns_model", "magnus"),
        ("siemens_prisma", "pns_limit", 1.01),
        ("siemens_prisma", "vendor", "generic"),
        ("siemens_prisma", "name", "other"),
        ("siemens_prisma", "extends", "siemens_cima_x"),
        ("ge_mr750", "grad_raster_us", 2),
        ("ge_mr750", "block_raster_us", 10),
        ("ge_mr750", "adc_raster_us", 1),
        ("ge_mr750", "segment_overhead_us", 0),
        ("ge_mr750", "pns_model", "magnus"),
        ("ge_mr750", "pns_weights", [0.8, 1.0, 0.7]),
        ("ge_mr750", "asc", "MP_GPA_test.asc"),
    ],
)
def test_overrides_cannot_loosen(tmp_path, scanner, key, value):
    write_asc(tmp_path)
    with pytest.raises(InputError, match=f"(?i)^scan.toml: {key}"):
        load_profile(scanner, folder=tmp_path, overrides={key: value}, source="scan.toml")


def test_overrides_tighten_choose_and_add_bands(tmp_path):
    chosen = {
        "gmax_mT_per_m": 40,
        "norm": "riv",
        "pns_limit": 1,
        "b1_max_uT": 20,
        "rf_ringdown_us": 50,
    }
    overrides = chosen | {"pulseq_version": 1.5, "asc": write_asc(tmp_path).name}
    profile = load_profile("siemens_prisma", folder=tmp_path, overrides=overrides)
    assert {key: getattr(profile, key) for key in chosen} == chosen
    assert (profile.pulseq_version, profile.pns_is_estimate) == ("1.5", False)
    for bands, count in (([], 2), ([[540, 640]], 2), ([[300, 400]], 3)):
        wider = load_profile("siemens_prisma", overrides={"resonance_bands_hz": bands})
        assert len(wider.limits().bands) == count
