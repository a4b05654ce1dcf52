"""Saving keeps the user's file as it was written, and never replaces another's in silence."""

import codecs

import pytest

from seqdesign.common.errors import InputError
from seqdesign.jobs.init import starters
from seqdesign.workbench.drafts import load_draft, read_draft, starter_draft
from seqdesign.workbench.folder import Folder
from seqdesign.workbench.saving import Saver, UnconfirmedError
from tests.workbench.drafts import SMALL, edited

LATER_TE = {"contrast.te_ms": "7"}
EDITED = SMALL.replace("te_ms = 5", "te_ms = 7")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return Folder(tmp_path)


def edited_draft(folder, changes=LATER_TE):
    draft = read_draft(folder, "small.toml")
    return draft.model_copy(update={"text": edited(draft.text, changes)})


def question_of(saver, draft, name="small.toml", consent=""):
    with pytest.raises(UnconfirmedError) as asked:
        saver.save(draft, name, consent)
    return asked.value


@pytest.mark.parametrize(
    ("mark", "encoding", "newline", "comment"),
    [
        (b"", "utf-8", "\n", "5 µs, 頭"),
        (b"", "utf-8", "\r\n", "5 µs"),
        (codecs.BOM_UTF8, "utf-8", "\r\n", "5 µs"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "\r\n", "頭"),
        (b"", "cp1252", "\r\n", "für Jörg"),
        (b"", "cp1251", "\n", "голова"),
    ],
)
def test_only_the_value_changes_in_any_encoding(folder, mark, encoding, newline, comment):
    def saved_as(text):
        return mark + f"# {comment}\n{text}".replace("\n", newline).encode(encoding)

    path = folder.root / "small.toml"
    path.write_bytes(saved_as(SMALL))
    path.chmod(0o640)
    saved = Saver(folder).save(edited_draft(folder), "small.toml", "")
    assert path.read_bytes() == saved_as(EDITED)
    assert path.stat().st_mode & 0o777 == 0o640
    assert (saved.protocol.contrast.te_ms, saved.output) == (7, folder.root / "out" / "small")


def test_a_protocol_that_changed_on_disk_is_replaced_only_with_consent(folder):
    saver, draft, path = Saver(folder), edited_draft(folder), folder.root / "small.toml"
    path.write_text(SMALL + "# a colleague's note\n")
    first = question_of(saver, draft)
    assert "small.toml has changed on disk" in str(first)
    # The answer is about the file as it was when the question was put.
    path.write_text(SMALL + "# and another\n")
    second = question_of(saver, draft, consent=first.consent)
    assert path.read_text().endswith("# and another\n")
    saver.save(draft, "small.toml", second.consent)
    assert path.read_text() == EDITED


def test_another_name_or_a_starter_does_not_replace_a_file_in_silence(folder):
    (folder.root / "spiral.toml").write_text("# mine")
    starter = starter_draft("spiral", "ge_mr750")
    for draft in (starter, edited_draft(folder)):
        assert "spiral.toml already exists" in str(question_of(Saver(folder), draft, "spiral.toml"))
    assert (folder.root / "spiral.toml").read_text() == "# mine"


def test_output_that_was_written_elsewhere_is_asked_about(folder):
    saver, output = Saver(folder), folder.root / "out" / "small"
    output.mkdir(parents=True)
    (output / "small.seq").write_text("from the command line")
    assert "small.seq" in str(question_of(saver, edited_draft(folder)))
    assert (folder.root / "small.toml").read_text() == SMALL
    saver.remember(output)
    saver.save(edited_draft(folder), "small.toml", "")
    (output / "small.seq").write_text("edited by hand")
    assert "small.seq" in str(question_of(saver, edited_draft(folder)))


def test_another_name_gives_another_output_and_leaves_the_first_file(folder):
    saved = Saver(folder).save(edited_draft(folder), "late.toml", "")
    assert (saved.draft.path, saved.output.name, saved.protocol.name) == (
        "late.toml",
        "late",
        "late",
    )
    assert [(folder.root / f"{name}.toml").read_text() for name in ("small", "late")] == [
        SMALL,
        EDITED,
    ]


@pytest.mark.parametrize(
    ("changes", "name", "message"),
    [
        ({"image.matrix": "1"}, "small.toml", "image.matrix"),
        (LATER_TE, "notes.txt", r"ends in \.toml"),
        (LATER_TE, "sub/small.toml", "without a folder"),
    ],
)
def test_a_refused_save_writes_nothing(folder, changes, name, message):
    with pytest.raises(InputError, match=message):
        Saver(folder).save(edited_draft(folder, changes), name, "")
    assert [path.read_text() for path in folder.root.iterdir()] == [SMALL]


def test_a_linked_protocol_is_written_through_its_link(folder):
    (folder.root / "small.toml").rename(folder.root / "real.toml")
    (folder.root / "small.toml").symlink_to("real.toml")
    Saver(folder).save(edited_draft(folder), "small.toml", "")
    assert (folder.root / "small.toml").is_symlink()
    assert (folder.root / "real.toml").read_text() == EDITED


def test_every_starter_opens_before_it_is_saved_and_brings_its_files(tmp_path):
    folder = Folder(tmp_path)
    protocols = {kind: load_draft(folder, starter_draft(kind, "ge_mr750")) for kind in starters()}
    assert protocols["file"].trajectory.path.is_file()
    assert list(tmp_path.iterdir()) == []
    saved = Saver(folder).save(starter_draft("file", "ge_mr750"), "file.toml", "")
    assert saved.protocol.trajectory.path == tmp_path / "square_spiral.csv"
    assert (
        saved.protocol.trajectory.path.read_bytes()
        == protocols["file"].trajectory.path.read_bytes()
    )
