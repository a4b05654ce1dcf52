import pytest

from seqdesign.common.errors import InputError
from seqdesign.common.settings import read_toml


def test_a_code_fence_is_skipped_and_lines_keep_their_numbers(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text("\n```toml\nshots = 4\n```\n")
    assert read_toml(path) == {"shots": 4}
    path.write_text("\n```toml\nshots = 4,5\n```\n")
    with pytest.raises(InputError, match="line 3"):
        read_toml(path)


@pytest.mark.parametrize(
    ("text", "encoding", "is_garbled"),
    [
        ('name = "Спираль"', "cp1251", True),
        ('name = "螺旋轨迹"', "gbk", True),
        ('name = "Спираль"', "utf-8-sig", False),
        ('name = "Спираль"', "utf-16", False),
        ('name = "Größe" # Ñ¿¡', "cp1252", False),
    ],
)
def test_text_in_an_unknown_code_page_is_pointed_out(tmp_path, caplog, text, encoding, is_garbled):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert (read_toml(tmp_path / "a.toml")["name"] not in text) == is_garbled
    assert ("Save the file as UTF-8" in caplog.text) == is_garbled


def test_a_code_page_that_breaks_the_syntax_is_named(tmp_path):
    (tmp_path / "a.toml").write_bytes('name = "表"'.encode("cp932"))
    with pytest.raises(InputError, match="UTF-8"):
        read_toml(tmp_path / "a.toml")
